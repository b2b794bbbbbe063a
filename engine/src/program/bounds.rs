//! The bounds on what an expression may compute: the range of numbers, times and durations, and
//! the size of strings and lists. Operators, functions and interpolation all check them.

use crate::plugin::{Failure, GeneralReason};

/// The longest string or list that an expression may build. Without a limit, each `let` in a chain
/// could double a value.
const MAX_BUILT_LENGTH: usize = 4 << 20;

pub(super) fn within_bounds(length: usize) -> Result<(), Failure> {
    if length <= MAX_BUILT_LENGTH { Ok(()) } else { Err(exceeded("a value grew too large")) }
}

/// Unwraps the result of checked arithmetic.
pub(super) fn within_range(result: Option<i64>) -> Result<i64, Failure> {
    result.ok_or_else(|| exceeded("a number, time or duration overflowed"))
}

/// The failure for any bound. A client can cause it at will with large values, so it is not
/// reported as the server's fault. Like `internal`, `bad_request` cannot be caught by `else`.
pub(super) fn exceeded(detail: &'static str) -> Failure {
    Failure::from(GeneralReason::BadRequest).because(detail)
}
