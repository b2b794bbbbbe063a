//! An identity as headers for a backend.

use http::{HeaderName, HeaderValue};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use wicketgate_dsl::checked::{GrantKind, Party};

use super::Facts;
use crate::value::Value;

const SURFACE: &str = "x-auth-surface";
const SUBJECT: &str = "x-auth-subject";
const ACCOUNT: &str = "x-auth-account";
pub(super) const TENANT: &str = "x-auth-tenant";
const ACTOR: &str = "x-auth-actor";
const ROLES: &str = "x-auth-roles";
const SCOPES: &str = "x-auth-scopes";
const PERMISSIONS: &str = "x-auth-permissions";

pub(crate) const STANDARD_HEADERS: [&str; 8] = [SURFACE, SUBJECT, ACCOUNT, TENANT, ACTOR, ROLES, SCOPES, PERMISSIONS];

/// Spaces part the items of a list and are trimmed from a header's ends; commas part repeated headers.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b',');

fn encode<T: AsRef<str>>(items: impl IntoIterator<Item = T>) -> Option<HeaderValue> {
    let mut text = String::new();
    for item in items {
        if !text.is_empty() {
            text.push(' ');
        }
        text.extend(utf8_percent_encode(item.as_ref(), ESCAPED));
    }
    if text.is_empty() { None } else { HeaderValue::try_from(text).ok() }
}

fn encode_value(value: &Value) -> Option<HeaderValue> {
    let spell = |value: &Value| match value {
        Value::List(_) | Value::Object(_) => serde_json::to_string(value).ok(),
        Value::Secret(_) => None,
        _ => value.expose_as_text().map(|text| text.to_string()),
    };
    match value {
        Value::List(items) => encode(items.iter().filter_map(spell)),
        _ => encode(spell(value)),
    }
}

impl Facts {
    /// Built once, so that a cached credential pays nothing for them.
    pub(super) fn headers(&self) -> &[(HeaderName, HeaderValue)] {
        self.headers.get_or_init(|| {
            let standard = [
                (const { HeaderName::from_static(SURFACE) }, encode([&self.shape.name])),
                (const { HeaderName::from_static(SUBJECT) }, encode(self.party(Party::Subject))),
                (const { HeaderName::from_static(ACCOUNT) }, encode(self.party(Party::Account))),
                (const { HeaderName::from_static(TENANT) }, encode(self.party(Party::Tenant))),
                (const { HeaderName::from_static(ACTOR) }, encode(self.party(Party::Actor))),
                (const { HeaderName::from_static(ROLES) }, encode(self.names(GrantKind::Role))),
                (const { HeaderName::from_static(SCOPES) }, encode(self.names(GrantKind::Scope))),
                (const { HeaderName::from_static(PERMISSIONS) }, encode(self.names(GrantKind::Permission))),
            ];
            let forward = self.annotations.get().into_iter().flat_map(|annotations| &annotations.forward);
            let forward = forward.map(|(name, value)| (name.clone(), encode_value(value)));
            standard.into_iter().chain(forward).filter_map(|(name, value)| Some((name, value?))).collect()
        })
    }
}
