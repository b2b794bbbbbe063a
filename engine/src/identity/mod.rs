//! Who sent a request.

mod facts;
mod headers;

use std::sync::Arc;

pub(crate) use facts::{Annotations, Facts, Shape};
pub(crate) use headers::STANDARD_HEADERS;
use http::{HeaderName, HeaderValue};
use serde::ser::{Serialize, SerializeMap, Serializer};
use smallvec::SmallVec;
use wicketgate_dsl::checked::{ComponentId, GrantKind, Party};

use crate::value::{NONE, Text, Value};

/// The verified credentials of a request. Only the engine can make one. Clones share it.
///
/// On an `allow anyone` line there is no caller, and every field is absent.
#[derive(Clone, Debug)]
pub struct Identity {
    /// The caller's come first.
    pub(crate) facts: SmallVec<[Arc<Facts>; 2]>,
}

impl Identity {
    pub(crate) fn nobody() -> Self {
        Self { facts: SmallVec::new() }
    }

    pub(crate) fn caller(&self) -> Option<&Facts> {
        self.facts.first().filter(|facts| !facts.shape.context_only).map(|facts| &**facts)
    }

    pub(crate) fn of(&self, component: ComponentId) -> Option<&Facts> {
        self.facts.iter().find(|facts| facts.shape.component == component).map(|facts| &**facts)
    }

    /// The name of the caller's surface.
    pub fn surface(&self) -> Option<&str> {
        self.caller().map(|caller| &*caller.shape.name)
    }

    /// Who the caller is: its `subject`, `sub` or `id`.
    pub fn subject(&self) -> Option<&str> {
        self.caller()?.party(Party::Subject)
    }

    /// The account that the caller acts on.
    pub fn account(&self) -> Option<&str> {
        self.caller()?.party(Party::Account)
    }

    /// The tenant of the request's credentials.
    pub fn tenant(&self) -> Option<&str> {
        self.facts.iter().find_map(|facts| facts.party(Party::Tenant))
    }

    /// Who obtained the credential on the caller's behalf.
    pub fn actor(&self) -> Option<&str> {
        self.caller()?.party(Party::Actor)
    }

    /// Whether the caller holds this role, scope or permission.
    pub fn holds(&self, grant: &str) -> bool {
        self.caller()
            .is_some_and(|caller| caller.shape.vocabulary.id(grant).is_some_and(|id| caller.grants.contains(id)))
    }

    /// The caller's roles, with those that they extend.
    pub fn roles(&self) -> impl Iterator<Item = &str> {
        self.names(GrantKind::Role)
    }

    /// The caller's scopes.
    pub fn scopes(&self) -> impl Iterator<Item = &str> {
        self.names(GrantKind::Scope)
    }

    /// The caller's permissions, as its scopes narrow them.
    pub fn permissions(&self) -> impl Iterator<Item = &str> {
        self.names(GrantKind::Permission)
    }

    pub(crate) fn names(&self, kind: GrantKind) -> impl Iterator<Item = &str> {
        self.caller().into_iter().flat_map(move |caller| caller.names(kind))
    }

    /// What a policy writes as `surface.field`, or [`Value::None`].
    pub fn field(&self, surface: &str, field: &str) -> &Value {
        let facts = self.facts.iter().find(|facts| facts.shape.name == surface);
        let value =
            facts.and_then(|facts| Some(facts.value(facts.shape.fields.iter().position(|name| **name == *field)?)));
        value.unwrap_or(&NONE)
    }

    /// The headers that tell a backend all this, each name once. Values are percent-encoded; spaces part lists.
    pub fn headers(&self) -> impl Iterator<Item = (&HeaderName, &HeaderValue)> {
        let headers = self.facts.iter().enumerate().flat_map(move |(position, facts)| {
            let is_caller = position == 0 && !facts.shape.context_only;
            facts.headers().iter().filter(move |(name, _)| {
                let is_about_caller = || name != headers::TENANT && STANDARD_HEADERS.contains(&name.as_str());
                let mut earlier = self.facts.iter().take(position).flat_map(|facts| facts.headers());
                is_caller || !(is_about_caller() || earlier.any(|(taken, _)| taken == name))
            })
        });
        headers.map(|(name, value)| (name, value))
    }

    pub(crate) fn summary(&self) -> [(&'static str, Option<&str>); 5] {
        [
            ("surface", self.surface()),
            ("subject", self.subject()),
            ("account", self.account()),
            ("tenant", self.tenant()),
            ("actor", self.actor()),
        ]
    }

    pub(crate) fn log_fields(&self) -> impl Iterator<Item = &(Text, Value)> {
        self.facts.iter().filter_map(|facts| facts.annotations.get()).flat_map(|annotations| &annotations.log)
    }
}

impl Serialize for Identity {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut object = serializer.serialize_map(None)?;
        for (name, text) in self.summary() {
            if let Some(text) = text {
                object.serialize_entry(name, text)?;
            }
        }
        let grants = [("roles", GrantKind::Role), ("scopes", GrantKind::Scope), ("permissions", GrantKind::Permission)];
        for (name, kind) in grants {
            object.serialize_entry(name, &self.names(kind).collect::<Vec<_>>())?;
        }
        let credentials = self.facts.iter().map(|facts| (facts.shape.name.as_str(), facts.whole()));
        object.serialize_entry("credentials", &Value::object(credentials))?;
        object.end()
    }
}
