//! Decides whether an issuing step succeeds, and records what the new credential is tied to.

use super::{Actor, Credential, Grants, HOUR, Issuer, MINUTE, Model, NEVER, Requirement, Right, Status};

/// The most credentials that one may be tied to.
pub(crate) const MAX_TIES: usize = 8;

/// The arguments of an issuing step.
#[derive(Clone, Debug, Default)]
pub(crate) struct Terms {
    pub issuer: Issuer,
    pub principal: Option<usize>,
    pub account: Option<usize>,
    /// The grants in a key's attributes or a session's claims.
    pub grants: Grants,
    /// A session's `roles`.
    pub role_limit: Option<Grants>,
    /// A key's `lifetime`, or a session's `max_age`.
    pub lifetime: Option<i64>,
    pub max_uses: Option<usize>,
    pub parent: Option<usize>,
    pub actor: Option<Actor>,
    pub depends_on: Option<usize>,
    /// The credential that calls the flow and the account that it acts on, if a flow runs the step.
    pub caller: Option<(usize, usize)>,
}

impl Model {
    /// Adds a credential, or returns `None` if the step must fail.
    pub(crate) fn issue(&mut self, terms: &Terms) -> Option<usize> {
        let mut new = Credential { terms: terms.clone(), issued_at: self.now, deadline: NEVER, ..Default::default() };
        if terms.principal.is_some_and(|principal| self.principals[principal].revoked) {
            // The code never verifies, and is issued only so as not to reveal who exists.
            require(terms.issuer == Issuer::Code)?;
            // It is refused whenever a real one would be, for the same reason.
            require(new.sources().all(|source| self.status(source) == Status::Works) && self.ties(&new) <= MAX_TIES)?;
            self.credentials.push(Credential { ended: true, ..new });
            return Some(self.credentials.len() - 1);
        }
        require(terms.caller.is_none_or(|(caller, account)| self.access(caller, Some(account)).is_some()))?;
        new.calling_session = terms.caller.map(|(caller, _)| caller).filter(|caller| {
            let caller = &self.credentials[*caller];
            let names_caller = terms.actor == caller.terms.principal.map(Actor::Principal);
            caller.actor.is_some() && (names_caller || terms.actor == caller.actor)
        });
        require(new.sources().all(|source| self.status(source) == Status::Works))?;
        require(self.ties(&new) <= MAX_TIES)?;
        if terms.issuer.is_session() {
            self.start_session(&mut new)?;
        } else if terms.issuer.is_key() {
            self.issue_key(&mut new)?;
        } else {
            new.expires_at = self.now + self.lifetime(HOUR);
        }
        if terms.issuer == Issuer::Code {
            self.end_where(|old| old.terms.issuer == Issuer::Code && old.terms.principal == terms.principal);
        }
        self.credentials.push(new);
        Some(self.credentials.len() - 1)
    }

    /// Replaces a key with one that has the same ties, or returns `None` if the step must fail.
    pub(crate) fn rotate(&mut self, key: usize, overlap: i64) -> Option<usize> {
        let old = &self.credentials[key];
        require(self.status(key) == Status::Works && !old.rotated && !self.is_used_up(key))?;
        require(overlap == 0 || old.terms.max_uses.is_none())?;
        let expires_at = old.expires_at.saturating_add(self.now - old.issued_at);
        self.credentials.push(Credential { issued_at: self.now, expires_at, ..old.clone() });
        let old = &mut self.credentials[key];
        old.rotated = true;
        old.expires_at = old.expires_at.min(self.now + overlap);
        Some(self.credentials.len() - 1)
    }

    /// Gives a session new tokens, and returns whether the step must succeed.
    pub(crate) fn refresh(&mut self, session: usize) -> bool {
        let works = self.status(session) == Status::Works;
        if works {
            let mut renewed = self.credentials[session].clone();
            self.renew_tokens(&mut renewed);
            self.credentials[session] = renewed;
        }
        works
    }

    /// The value now of a `lifetime` option that was `at_first` before the reload.
    fn lifetime(&self, at_first: i64) -> i64 {
        if self.reloaded { 10 * MINUTE } else { at_first }
    }

    /// A credential that is named twice counts twice.
    fn ties(&self, credential: &Credential) -> usize {
        credential.sources().map(|source| 1 + self.ties(&self.credentials[source])).sum()
    }

    fn issue_key(&self, key: &mut Credential) -> Option<()> {
        let account = key.terms.account?;
        require(!self.accounts[account].revoked)?;
        key.account = Some(account);
        let default = (key.terms.issuer == Issuer::RoleKey).then(|| self.lifetime(6 * HOUR));
        key.expires_at = key.terms.lifetime.or(default).map_or(NEVER, |lifetime| self.now + lifetime);
        let Some(principal) = key.terms.principal else { return Some(()) };
        require(self.may_join(principal, account))?;
        key.memberships = self.memberships_reaching(principal, account);
        key.is_bounded = self.has_ever_joined(principal, account);
        if !key.memberships.is_empty() {
            // A permission that comes through a scope does not pause the key.
            let pausing = if key.terms.issuer == Issuer::ScopeKey { Grants::NONE } else { key.stated(Grants::NONE) };
            let grants = pausing & self.given_by(&key.memberships);
            key.requirements.push(Requirement {
                account,
                memberships: key.memberships.clone(),
                grants,
                primary_of: None,
            });
        }
        Some(())
    }

    fn start_session(&self, session: &mut Credential) -> Option<()> {
        let terms = session.terms.clone();
        let principal = terms.principal?;
        let owner = &self.principals[principal];
        // A child that must stay with its parent starts on the parent's account by default.
        let parent = terms.parent.map(|parent| &self.credentials[parent]);
        let inherited = parent.filter(|it| it.terms.issuer.is_key() || it.actor.is_some()).and_then(|it| it.account);
        let account = terms.account.or(inherited).or(owner.primary).or(owner.tenant).unwrap_or(owner.own_account);
        require(self.may_join(principal, account))?;
        session.account = Some(account);
        session.memberships = self.memberships_reaching(principal, account);
        session.is_bounded = self.has_ever_joined(principal, account);
        session.rights = session.memberships.iter().copied().map(Right::Membership).collect();
        session.rights.extend((owner.primary == Some(account)).then_some(Right::Primary));
        let is_permanent = owner.tenant == Some(account) || owner.own_account == account;
        session.rights.extend(is_permanent.then_some(Right::Permanent));
        require(!session.rights.is_empty())?;

        session.actor = terms.actor;
        if let Some(parent) = parent {
            require(parent.terms.principal == terms.principal && parent.terms.parent.is_none())?;
            require(self.is_in_bounds(parent, account))?;
            session.actor = session.actor.or(parent.actor);
        }
        if let Some(actor) = self.acting_principal(terms.actor, terms.principal) {
            require(!self.principals[actor].revoked)?;
            let as_caller = terms.caller.filter(|(caller, _)| self.credentials[*caller].terms.principal == Some(actor));
            let (callers_account, acting) = (as_caller.map(|(_, account)| account), &self.principals[actor]);
            for account in [account].into_iter().chain(callers_account) {
                let memberships = self.memberships_reaching(actor, account);
                let grants = self.given_by(&memberships) & Grants::ROLES;
                let has_other_right =
                    !memberships.is_empty() || acting.tenant == Some(account) || acting.own_account == account;
                let acted_from_primary = callers_account == Some(account) && acting.primary == Some(account);
                let has_left = !has_other_right && !acted_from_primary && self.has_ever_joined(actor, account);
                require(callers_account != Some(account) || !has_left)?;
                let primary_of = (acted_from_primary && !has_other_right).then_some(actor);
                session.requirements.push(Requirement { account, memberships, grants, primary_of });
            }
        }

        let max_age = (terms.issuer == Issuer::User).then_some(if self.reloaded { HOUR / 2 } else { 4 * HOUR });
        session.deadline = max_age.into_iter().chain(terms.lifetime).min().map_or(NEVER, |age| self.now + age);
        self.renew_tokens(session);
        Some(())
    }

    fn renew_tokens(&self, session: &mut Credential) {
        let latest = self.sources_expire_at(session);
        session.token_expires_at = latest.min(self.now + self.lifetime(HOUR));
        let can_refresh = session.terms.issuer != Issuer::Console;
        session.expires_at = if can_refresh { latest.min(self.now + 2 * HOUR) } else { session.token_expires_at };
    }

    /// When the first of the credential's direct and indirect sources expires, if none is refreshed.
    fn sources_expire_at(&self, credential: &Credential) -> i64 {
        let sources = credential.sources().map(|source| &self.credentials[source]);
        sources.map(|it| it.expires_at.min(it.deadline).min(self.sources_expire_at(it))).fold(NEVER, i64::min)
    }
}

fn require(condition: bool) -> Option<()> {
    condition.then_some(())
}
