//! The reference model of `docs/lifetimes.md`. It uses nothing from the engine.
//!
//! The engine stores counters and ids with a credential, and compares them at each use. The model
//! works the other way round: an event marks the credentials that it ends. This file has the state,
//! `issuing` adds credentials, `events` ends them, and `access` says what one may do now.
//!
//! Accounts, principals, memberships and credentials are named by their positions in [`Model`].

mod access;
mod events;
mod grants;
mod issuing;

pub(crate) use access::{Access, Status};
pub(crate) use events::Event;
pub(crate) use grants::Grants;
pub(crate) use issuing::{MAX_TIES, Terms};

pub(crate) const MINUTE: i64 = 60_000;
pub(crate) const HOUR: i64 = 60 * MINUTE;
const NEVER: i64 = i64::MAX;

/// A surface or service of `policy.gate`. The authenticator counts twice, once for each purpose of
/// its challenges.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Issuer {
    #[default]
    User,
    Portal,
    Console,
    RoleKey,
    ListedKey,
    ScopedKey,
    ScopeKey,
    Code,
    Challenge,
    Invitation,
}

impl Issuer {
    pub(crate) const SESSIONS: [Self; 3] = [Self::User, Self::Portal, Self::Console];
    pub(crate) const KEYS: [Self; 4] = [Self::RoleKey, Self::ListedKey, Self::ScopedKey, Self::ScopeKey];
    pub(crate) const ONE_TIME: [Self; 3] = [Self::Code, Self::Challenge, Self::Invitation];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::User => "user",
            Self::Portal => "portal",
            Self::Console => "console",
            Self::RoleKey => "role_key",
            Self::ListedKey => "listed_key",
            Self::ScopedKey => "scoped_key",
            Self::ScopeKey => "scope_key",
            Self::Code => "codes",
            Self::Challenge | Self::Invitation => "passkeys",
        }
    }

    /// The attributes or claims that hold grants, and what each may hold.
    pub(crate) fn fields(self) -> &'static [(&'static str, Grants)] {
        match self {
            Self::Portal => &[("claimed", Grants::ROLES), ("scopes", Grants::SCOPES)],
            Self::Console => &[("permissions", Grants::PERMISSIONS)],
            Self::RoleKey => &[("roles", Grants::ROLES)],
            Self::ListedKey => &[("roles", Grants::ROLES), ("permissions", Grants::PERMISSIONS)],
            Self::ScopedKey => &[("roles", Grants::ROLES), ("scopes", Grants::SCOPES)],
            Self::ScopeKey => &[("scopes", Grants::SCOPES)],
            Self::User | Self::Code | Self::Challenge | Self::Invitation => &[],
        }
    }

    fn has_field_of(self, grants: Grants) -> bool {
        self.fields().iter().any(|(_, held)| *held == grants)
    }

    pub(crate) fn is_session(self) -> bool {
        Self::SESSIONS.contains(&self)
    }

    pub(crate) fn is_key(self) -> bool {
        Self::KEYS.contains(&self)
    }

    pub(crate) fn is_one_time(self) -> bool {
        Self::ONE_TIME.contains(&self)
    }
}

pub(crate) struct Account {
    pub parent: Option<usize>,
    pub revoked: bool,
}

pub(crate) struct Principal {
    pub tenant: Option<usize>,
    pub primary: Option<usize>,
    /// The account that has the principal's own id.
    pub own_account: usize,
    pub name: usize,
    pub has_password: bool,
    pub revoked: bool,
}

/// A membership stays in the model after its removal, and joining again adds another.
pub(crate) struct Membership {
    pub principal: usize,
    pub account: usize,
    pub roles: Grants,
    pub removed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Actor {
    Principal(usize),
    Credential(usize),
    Text,
}

/// A reason for which a principal may have a session on an account.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Right {
    Permanent,
    Primary,
    Membership(usize),
}

/// Grants that some memberships must go on giving, or else a credential is paused.
#[derive(Clone, Debug)]
struct Requirement {
    /// The account that the memberships reach. The credential ends if it is revoked.
    account: usize,
    /// The nearest is first. The credential ends with that one. There may be none.
    memberships: Vec<usize>,
    grants: Grants,
    /// The actor for whom the account must remain the primary one.
    primary_of: Option<usize>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Credential {
    pub terms: Terms,
    pub account: Option<usize>,
    /// The credential's own actor, or else its parent's.
    pub actor: Option<Actor>,
    ended: bool,
    issued_at: i64,
    /// For a session, when the last of its tokens expires.
    expires_at: i64,
    /// When a session's newest access token expires.
    pub token_expires_at: i64,
    /// When a session reaches its `max_age`.
    deadline: i64,
    uses: usize,
    rotated: bool,
    /// The principal's memberships that reached the account at the start, nearest first.
    memberships: Vec<usize>,
    /// Whether the principal was a member or a former member at the start.
    is_bounded: bool,
    /// The session that called the flow, if it has an actor, and `actor` names that or its principal.
    calling_session: Option<usize>,
    /// The rights that a session started with and still has.
    rights: Vec<Right>,
    requirements: Vec<Requirement>,
}

impl Credential {
    /// The credentials that `parent`, `actor` and `depends_on` name, and the calling session.
    pub(crate) fn sources(&self) -> impl Iterator<Item = usize> {
        let actor = if let Some(Actor::Credential(actor)) = self.terms.actor { Some(actor) } else { None };
        [self.terms.parent, self.calling_session.or(actor), self.terms.depends_on].into_iter().flatten()
    }
}

#[derive(Default)]
pub(crate) struct Model {
    /// Milliseconds since the run began.
    pub now: i64,
    /// Whether the policy has been reloaded with shorter lifetimes.
    pub reloaded: bool,
    pub accounts: Vec<Account>,
    pub principals: Vec<Principal>,
    pub memberships: Vec<Membership>,
    pub credentials: Vec<Credential>,
}

impl Model {
    /// The account and those above it, nearest first.
    pub(crate) fn ancestry(&self, account: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(account), |account| self.accounts[*account].parent)
    }

    pub(crate) fn tenant_of(&self, account: usize) -> usize {
        self.ancestry(account).last().unwrap()
    }

    fn is_within(&self, account: usize, top: usize) -> bool {
        self.ancestry(account).any(|above| above == top)
    }

    /// Whether both are active, and the principal is not confined to another tenant.
    pub(crate) fn may_join(&self, principal: usize, account: usize) -> bool {
        let principal = &self.principals[principal];
        !principal.revoked
            && !self.accounts[account].revoked
            && principal.tenant.is_none_or(|tenant| tenant == self.tenant_of(account))
    }

    pub(crate) fn membership(&self, principal: usize, account: usize) -> Option<usize> {
        self.memberships.iter().position(|it| !it.removed && it.principal == principal && it.account == account)
    }

    /// The principal's memberships that count on the account, nearest first.
    pub(crate) fn memberships_reaching(&self, principal: usize, account: usize) -> Vec<usize> {
        self.ancestry(account).filter_map(|above| self.membership(principal, above)).collect()
    }

    /// Whether the principal is, or ever was, a member of the account or of one above it.
    fn has_ever_joined(&self, principal: usize, account: usize) -> bool {
        self.memberships.iter().any(|it| it.principal == principal && self.is_within(account, it.account))
    }

    /// The principal whose memberships an actor stands for, in a session of `principal`.
    pub(crate) fn acting_principal(&self, actor: Option<Actor>, principal: Option<usize>) -> Option<usize> {
        match actor? {
            Actor::Principal(actor) => Some(actor),
            Actor::Credential(actor) => self.credentials[actor].terms.principal.filter(|it| Some(*it) != principal),
            Actor::Text => None,
        }
    }

    /// What the field `role` reads as, in a member's new key that was issued with `role`.
    pub(crate) fn single_role(&self, principal: usize, account: usize, role: &str) -> Option<&'static str> {
        let with_extended = |role: &str| Grants::named([role]).expanded() & Grants::ROLES;
        let remaining = with_extended(role) & self.given_by(&self.memberships_reaching(principal, account));
        remaining.names().into_iter().find(|nearest| with_extended(nearest) == remaining)
    }

    /// The roles and permissions that these memberships give now.
    fn given_by(&self, memberships: &[usize]) -> Grants {
        let remaining = memberships.iter().map(|it| &self.memberships[*it]).filter(|it| !it.removed);
        remaining.fold(Grants::NONE, |all, it| all | it.roles).expanded()
    }
}
