//! The ways in which the `programs` oracle leaves a flow. They travel as the error of a `Result`,
//! so that `?` unwinds nested blocks.

use std::fmt::Debug;

use serde_json::Value as Json;
use wicketgate_dsl::checked::ErrorId;

pub(super) enum Stop {
    /// The flow replied with this body.
    Reply(Json),
    /// The flow failed with this error and these `error.details`.
    Fail(ErrorId, Json),
    /// Arithmetic overflowed, for which the engine must answer 400.
    Overflow,
    /// An operand had the wrong type, which the checker should have prevented.
    WrongType(String),
}

impl Stop {
    pub(super) fn wrong_type(what: impl Debug) -> Self {
        Self::WrongType(format!("{what:?}"))
    }
}
