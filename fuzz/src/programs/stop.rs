//! Why the interpreter leaves a flow.

use std::fmt::Debug;

use serde_json::Value as Json;
use wicketgate_dsl::checked::ErrorId;

pub(super) enum Stop {
    Reply(Json),
    /// With `error.details`.
    Fail(ErrorId, Json),
    Overflow,
    WrongType(String),
}

impl Stop {
    pub(super) fn wrong_type(what: impl Debug) -> Self {
        Self::WrongType(format!("{what:?}"))
    }
}
