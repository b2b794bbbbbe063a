//! How large a value an expression may build.

use crate::plugin::Failure;

/// The longest string or list that an expression may build, so that chained `let`s cannot double one without end.
const MAX_BUILT_LENGTH: usize = 4 << 20;

pub(super) fn within_bounds(length: usize) -> Result<(), Failure> {
    if length <= MAX_BUILT_LENGTH { Ok(()) } else { Err(Failure::internal("a value grew too large")) }
}
