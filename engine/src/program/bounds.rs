//! Limits the size of the strings and lists that expressions build, so that a request cannot
//! exhaust memory. Operators, functions and interpolation all check it.

use crate::plugin::Failure;

/// The longest string or list that an expression may build. Without a limit, each `let` in a chain
/// could double a value.
const MAX_BUILT_LENGTH: usize = 4 << 20;

pub(super) fn within_bounds(length: usize) -> Result<(), Failure> {
    if length <= MAX_BUILT_LENGTH { Ok(()) } else { Err(Failure::internal("a value grew too large")) }
}
