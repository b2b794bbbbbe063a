//! The data that a kind exchanges with the engine's rules of authority.
//!
//! The rules themselves are in the `authority` module, which adds the methods that apply them.
//! docs/lifetimes.md states those rules for users.

use serde::{Deserialize, Serialize};

use crate::value::{Time, Value};

/// What a credential depends on, as it was when the credential was issued.
///
/// A kind gets this from [`Authority::issue`], stores it in the credential's record, and gives it
/// back whenever the credential is used. The engine then decides whether the credential is still
/// valid, and which grants it has left.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Authority {
    pub(crate) principal: Option<String>,
    /// The principal's revocation counter for the issuing component. `revoke_all` increments the
    /// counter, which ends every credential that recorded an older value.
    #[serde(rename = "generation", default)]
    pub(crate) epoch: u64,
    pub(crate) account: Option<String>,
    /// The instance ids of the memberships that reached the account, from the root down.
    #[serde(rename = "tenures", default)]
    pub(crate) memberships: Vec<String>,
    /// Whether the principal had no such membership but had been removed from one. A former member
    /// is bounded like a member with no roles.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_former_member: bool,
    /// If the account was the principal's primary account, the version of that assignment.
    #[serde(rename = "stay")]
    pub(crate) primary_account_version: Option<u64>,
    /// The roles that both the credential and its memberships held, and the other permissions that both held.
    #[serde(rename = "grants", default)]
    pub(crate) shared_grants: Vec<String>,
    /// The most that the credential may hold.
    #[serde(rename = "roles")]
    pub(crate) role_limit: Option<Vec<String>>,
    pub(crate) actor: Option<String>,
    /// What `actor` names. Records of store version 1 have an actor without this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) actor_tie: Option<ActorTie>,
    /// The parent's id.
    pub(crate) parent: Option<String>,
    /// The parent's surface, if it is not the credential's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) parent_surface: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) depends_on: Option<CredentialRef>,
    /// The values of the principal's security stamp under which a one-time credential is valid.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) security_stamps: Vec<String>,
}

/// Names another credential of the same policy.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct CredentialRef {
    pub surface: String,
    pub id: String,
}

/// What a credential's `actor` turned out to name. Text that the engine does not know names nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ActorTie {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub principal: Option<PrincipalTie>,
    /// The credential that `actor` names, or else the caller's if that has an actor itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub credential: Option<CredentialRef>,
}

/// The principal that an actor is, or that owns the actor's credential.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct PrincipalTie {
    pub id: String,
    /// Its count of revocations. `None` if `actor` names a credential, which has its own epoch.
    pub revocations: Option<u64>,
    pub memberships: Vec<MembershipTie>,
}

/// The memberships of an actor that reached one account, and the roles that they gave.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct MembershipTie {
    pub account: String,
    /// From the root down.
    pub instances: Vec<String>,
    pub roles: Vec<String>,
    /// Set if the actor's only right to the account was that it was its primary account.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub primary_account_version: Option<u64>,
}

impl Authority {
    /// Whether the credential may hold only the roles and permissions that memberships give.
    pub(crate) fn is_bounded_by_memberships(&self) -> bool {
        !self.memberships.is_empty() || self.is_former_member
    }

    /// The id of the principal that the credential is for.
    pub fn principal(&self) -> Option<&str> {
        self.principal.as_deref()
    }

    /// The id of the account that the credential was issued for.
    pub fn account(&self) -> Option<&str> {
        self.account.as_deref()
    }

    /// The actor that the credential was issued with. [`Access`](super::Access) also knows its parent's.
    pub fn actor(&self) -> Option<&str> {
        self.actor.as_deref()
    }

    /// Fills in the principal and the account where they are missing. This is for records that a
    /// kind wrote before it used authorities, which keep those ids in fields of their own.
    #[must_use]
    pub fn or_for(mut self, principal: Option<&str>, account: Option<&str>) -> Self {
        self.principal = self.principal.or_else(|| principal.map(str::to_owned));
        self.account = self.account.or_else(|| account.map(str::to_owned));
        self
    }
}

/// What a step asks a new credential to be tied to.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Issuance<'a> {
    /// The id of the principal that the credential is for. A session needs one.
    pub principal: Option<&'a str>,
    /// The id of the account that it acts on. For a session this defaults to the principal's
    /// primary account, then its tenant, then its own id.
    pub account: Option<&'a str>,
    /// Whoever obtains it on the principal's behalf: the id of a principal or of a credential, or
    /// any other text.
    pub actor: Option<&'a str>,
    /// The id of a credential of the same principal that it must neither outlive nor exceed.
    pub parent: Option<&'a str>,
    /// The id of a credential that it must not outlive.
    pub depends_on: Option<&'a str>,
    /// The most that it may hold.
    pub roles: Option<&'a [String]>,
    /// An object with those of its identity's fields that hold roles, scopes or permissions.
    pub fields: Option<&'a Value>,
}

impl<'a> Issuance<'a> {
    /// Names this principal, if there is one, and nothing else.
    pub fn new(principal: Option<&'a str>) -> Self {
        Self { principal, ..Self::default() }
    }
}

/// A credential that a kind has found in its records, ready for the engine to check.
#[derive(Clone, Debug)]
pub struct Issued {
    pub(crate) authority: Authority,
    pub(crate) fields: Value,
    pub(crate) until: Time,
}

impl Issued {
    /// `fields` is an object with those of the identity's fields that hold roles, scopes or
    /// permissions, and may have others. `until` is when the credential ends by its own record, and
    /// is in the past if the kind has revoked it.
    pub fn new(authority: Authority, fields: Value, until: Time) -> Self {
        Self { authority, fields, until }
    }
}
