//! Says what a credential may do now: whether it works, on which accounts, and with which grants.

use super::{Actor, Credential, Grants, Issuer, Model};

/// The worst status is the greatest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Status {
    Works,
    Paused,
    Expired,
    Ended,
}

/// The identity with which a request is allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Access {
    pub account: usize,
    pub tenant: usize,
    pub actor: Option<Actor>,
    pub grants: Grants,
}

impl Credential {
    /// What the credential's fields give by the rules of `docs/language.md`, before any bound.
    /// `member_roles` is a session's `roles` field.
    pub(super) fn stated(&self, member_roles: Grants) -> Grants {
        let Self { terms, .. } = self;
        let through_roles = (terms.grants & Grants::ROLES | member_roles).expanded();
        let through_scopes = (terms.grants & Grants::SCOPES).expanded();
        let mut permissions = match terms.issuer {
            Issuer::ScopeKey => through_scopes,
            issuer if issuer.has_field_of(Grants::PERMISSIONS) => terms.grants,
            _ => through_roles,
        };
        if terms.issuer.has_field_of(Grants::SCOPES) {
            permissions = permissions & through_scopes;
        }
        through_roles & Grants::ROLES | terms.grants & Grants::SCOPES | permissions & Grants::PERMISSIONS
    }
}

impl Model {
    pub(crate) fn status(&self, credential: usize) -> Status {
        let credential = &self.credentials[credential];
        let own = if credential.ended {
            Status::Ended
        } else if self.now >= credential.expires_at.min(credential.deadline) {
            Status::Expired
        } else if credential.requirements.iter().any(|it| !self.given_by(&it.memberships).contains(it.grants)) {
            Status::Paused
        } else {
            Status::Works
        };
        credential.sources().map(|source| self.status(source)).fold(own, Status::max)
    }

    pub(crate) fn is_used_up(&self, key: usize) -> bool {
        let key = &self.credentials[key];
        key.terms.max_uses.is_some_and(|most| key.uses >= most)
    }

    /// Whether a key, or a session's newest access token, has expired.
    pub(crate) fn has_token_expired(&self, credential: usize) -> bool {
        let it = &self.credentials[credential];
        self.now >= if it.terms.issuer.is_session() { it.token_expires_at } else { it.expires_at }
    }

    /// The identity of a request with this key or session, or `None` if the request is denied.
    /// `selected` is the account in its `account_header`.
    pub(crate) fn access(&self, credential: usize, selected: Option<usize>) -> Option<Access> {
        if self.status(credential) != Status::Works || self.is_used_up(credential) || self.has_token_expired(credential)
        {
            return None;
        }
        let credential = &self.credentials[credential];
        let account = selected.or(credential.account)?;
        let is_reachable = Some(account) == credential.account
            || credential.terms.issuer.is_key()
            || !self.memberships_reaching(credential.terms.principal?, account).is_empty();
        (is_reachable && !self.accounts[account].revoked && self.is_in_bounds(credential, account)).then(|| Access {
            account,
            tenant: self.tenant_of(account),
            actor: credential.actor,
            grants: self.grants(credential, account),
        })
    }

    /// A key stays within its account, a session with an actor stays on its account, and a child
    /// stays where its parent must.
    pub(super) fn is_in_bounds(&self, credential: &Credential, account: usize) -> bool {
        let own = credential.account.unwrap();
        (!credential.terms.issuer.is_key() || self.is_within(account, own))
            && (credential.actor.is_none() || account == own)
            && credential.terms.parent.is_none_or(|parent| self.is_in_bounds(&self.credentials[parent], account))
    }

    fn grants(&self, credential: &Credential, account: usize) -> Grants {
        let terms = &credential.terms;
        if terms.issuer.is_key() {
            let stated = credential.stated(Grants::NONE);
            let bound = self.given_by(&credential.memberships) | Grants::BEYOND_ROLES;
            return if credential.is_bounded { stated & bound } else { stated };
        }
        let given = self.given_by(&self.memberships_reaching(terms.principal.unwrap(), account));
        let limit = terms.role_limit.map(Grants::expanded);
        let mut grants = credential.stated(given & Grants::ROLES & limit.unwrap_or(Grants::ROLES));
        if credential.is_bounded || Some(account) != credential.account {
            grants = grants & (given | Grants::BEYOND_ROLES);
        }
        if let Some(limit) = limit {
            grants = grants & (limit | Grants::BEYOND_ROLES);
        }
        if let Some(parent) = terms.parent {
            let parent = &self.credentials[parent];
            let free = if parent.terms.issuer.has_field_of(Grants::SCOPES) { Grants::NONE } else { Grants::SCOPES };
            grants = grants & (self.grants(parent, account) | free);
        }
        grants
    }
}
