//! The one data model: accounts, principals, memberships, client applications and links to outside identities.

mod account;
mod client;
mod link;
mod membership;
mod principal;

pub(super) use account::{AccountKind, Lineage, OTHER_ACCOUNT};
pub(super) use client::ClientKind;
pub(super) use link::LinkKind;
pub(super) use membership::{Held, MembershipKind};
pub(super) use principal::{Principal, PrincipalKind};

use crate::Value;
use crate::plugin::Failure;

const MAX_LABEL_BYTES: usize = 320;

/// An argument that names a record: not empty, of bounded length, and on one line.
pub(super) fn label<'a>(arguments: &'a Value, name: &str) -> Result<Option<&'a str>, Failure> {
    match arguments.get(name).as_str() {
        Some(text) if text.is_empty() || text.len() > MAX_LABEL_BYTES || text.contains(char::is_control) => {
            Err(Failure::bad_argument(name, format!("must be 1 to {MAX_LABEL_BYTES} bytes, with no control character")))
        }
        other => Ok(other),
    }
}

pub(super) fn required_label<'a>(arguments: &'a Value, name: &str) -> Result<&'a str, Failure> {
    label(arguments, name)?.ok_or_else(|| Failure::bad_argument(name, "is required"))
}

pub(super) fn not_found(what: &str) -> Failure {
    Failure::refuse("not_found").because(format!("there is no such {what}"))
}
