//! Chooses the arguments of operations. Uniform choices would seldom touch an existing credential,
//! so most choices start from one, and take a principal or account that it is tied to.

use super::model::{Credential, Grants, Status};
use super::{ACCOUNTS, PRINCIPALS, Run};

impl Run<'_> {
    /// A credential that `fits`. It is usually one that has not ended, and often a recent one.
    pub(super) fn credential(&mut self, fits: impl Fn(&Credential) -> bool) -> Option<usize> {
        let worst = if self.input.one_in(8) { Status::Ended } else { Status::Paused };
        let newest_first = (0..self.held.len()).rev();
        let mut found: Vec<usize> =
            newest_first.filter(|it| fits(&self.model.credentials[*it]) && self.model.status(*it) <= worst).collect();
        found.extend(found.first().copied());
        (!found.is_empty()).then(|| self.input.pick(&found))
    }

    /// A key or session, for `actor` or `depends_on`.
    pub(super) fn source(&mut self) -> Option<usize> {
        self.credential(|it| !it.terms.issuer.is_one_time())
    }

    /// A principal, and an account on which it can probably start a session.
    pub(super) fn member(&mut self) -> (usize, usize) {
        let principal = self.input.below(PRINCIPALS);
        let is_member = |account: &usize| !self.model.memberships_reaching(principal, *account).is_empty();
        let reached: Vec<usize> = (0..ACCOUNTS).filter(is_member).collect();
        let owner = &self.model.principals[principal];
        let account = match self.input.below(10) {
            0..=6 if !reached.is_empty() => self.input.pick(&reached),
            7 => owner.primary.unwrap_or(owner.own_account),
            8 => owner.tenant.unwrap_or(owner.own_account),
            _ => self.input.below(self.account_ids.len()),
        };
        (principal, account)
    }

    /// An account that is not outside the principal's tenant.
    pub(super) fn account_open_to(&mut self, principal: usize) -> usize {
        let open: Vec<usize> = (0..ACCOUNTS).filter(|it| self.model.may_join(principal, *it)).collect();
        if open.is_empty() { 0 } else { self.input.pick(&open) }
    }

    /// The principal or the actor of a credential, and an account that matters to the credential.
    pub(super) fn tied_member(&mut self, credential: Option<usize>) -> (usize, usize) {
        let Some(credential) = credential else { return self.member() };
        let Credential { terms, account, actor, .. } = self.model.credentials[credential].clone();
        let principal = match (self.model.acting_principal(actor, terms.principal), terms.principal) {
            (Some(actor), _) if !self.input.one_in(3) => actor,
            (_, Some(principal)) => principal,
            (_, None) => self.input.below(PRINCIPALS),
        };
        let used = [account, terms.caller.map(|(_, account)| account), self.held[credential].selected];
        let above: Vec<usize> = used.into_iter().flatten().flat_map(|it| self.model.ancestry(it)).collect();
        let joined: Vec<usize> =
            above.iter().copied().filter(|it| self.model.membership(principal, *it).is_some()).collect();
        let accounts = if joined.is_empty() || self.input.one_in(4) { above } else { joined };
        (principal, if accounts.is_empty() { self.account_open_to(principal) } else { self.input.pick(&accounts) })
    }

    /// Up to two roles.
    pub(super) fn roles(&mut self) -> Grants {
        let first = self.input.pick(&["admin", "editor", "viewer", "auditor", "deployer", "admin", "editor", ""]);
        let second = self.input.pick(&["", "auditor", "", "deployer"]);
        Grants::named([first, second].into_iter().filter(|role| !role.is_empty()))
    }

    /// Values for each of these attributes or claims.
    pub(super) fn grants(&mut self, fields: &[(&str, Grants)]) -> Grants {
        fields.iter().fold(Grants::NONE, |all, (_, held)| {
            all | if *held == Grants::ROLES { self.roles() } else { Grants::named(self.input.subset(&held.names())) }
        })
    }
}
