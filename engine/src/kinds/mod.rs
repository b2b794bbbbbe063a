//! The built-in kinds, and the small helpers that they share.

mod api_key;
mod attributes;
mod authenticator;
mod code;
mod delivery;
mod jwt;
mod lookup;
mod model;
mod oidc;
mod options;
mod paging;
mod password;
mod pending;
mod provider;
mod registry;
mod session;
mod template;
mod token;
mod urls;
mod wallet;

pub use registry::Registry;

use crate::plugin::{Failure, Field, Type};

const SECOND: i64 = 1000;
const MINUTE: i64 = 60 * SECOND;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;

fn string(name: &str) -> Field {
    Field::new(name, Type::String)
}

fn optional_string(name: &str) -> Field {
    Field::new(name, Type::String.optional())
}

/// The result of a step that gives nothing. It is not `none`, which `else` would take for a refusal.
fn nothing() -> Type {
    Type::object([])
}

fn done() -> crate::Value {
    crate::Value::Object([].into())
}

fn invalid(detail: impl ToString) -> Failure {
    Failure::refuse("invalid").because(detail.to_string())
}

fn no_such_step(verb: &str) -> Failure {
    Failure::internal(format!("there is no step `{verb}`"))
}
