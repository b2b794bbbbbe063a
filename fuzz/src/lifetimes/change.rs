//! The operations that may end or pause a credential. Each is one [`Event`], which is applied to
//! the model and run on an engine.

use serde_json::json;

use super::model::{Event, HOUR, Issuer, MINUTE, Status};
use super::{ACCOUNTS, Run, name_of};

impl Run<'_> {
    pub(super) fn random_event(&mut self) {
        let focus = self.credential(|_| true);
        let (principal, account) = self.tied_member(focus);
        if focus.is_some_and(|it| self.issuer_of(it).is_one_time()) && !self.input.one_in(4) {
            return self.event_for_one_time(principal);
        }
        let primary = self.model.principals[principal].primary;
        let is_on_primary = focus.is_some_and(|it| self.model.credentials[it].account == primary);
        if is_on_primary && self.input.one_in(3) {
            // Moving the primary account back must not revive a session.
            self.change(Event::MovePrimary { principal, account: None });
            return self.change(Event::MovePrimary { principal, account: primary });
        }
        let event = match self.input.below(32) {
            0..=7 => Event::SetRoles { principal, account, roles: self.roles() },
            8 | 9 => return self.change_and_undo(principal, account),
            10..=14 => Event::RemoveMember { principal, account },
            15..=18 => {
                let source = focus.and_then(|it| self.model.credentials[it].sources().last());
                let Some(credential) = source.or_else(|| self.source()) else { return };
                Event::End { credential }
            }
            19..=21 => {
                let own = focus.map(|it| self.issuer_of(it)).filter(|it| !it.is_one_time() && !self.input.one_in(3));
                Event::EndAll { issuer: own.unwrap_or_else(|| self.surface()), principal }
            }
            22 | 23 => {
                let account = self.input.pick(&[None, Some(account), Some(account), Some(0)]);
                Event::MovePrimary { principal, account: account.filter(|it| *it < ACCOUNTS) }
            }
            24 => Event::RevokePrincipal { principal },
            25 => Event::RevokeAccount { account: account % ACCOUNTS },
            26 => return self.event_for_one_time(principal),
            27 => {
                // A reload matters to credentials that are older than the new lifetimes.
                let millis = self.input.pick(&[HOUR / 2, 15 * MINUTE]);
                self.change(Event::Wait { millis });
                Event::Reload
            }
            _ => Event::Wait { millis: self.input.pick(&[5 * MINUTE, 20 * MINUTE, HOUR / 2, HOUR - 1000, HOUR]) },
        };
        self.change(event);
    }

    /// Revokes each account from which a flow started a session that still works. Random events
    /// seldom do so.
    pub(super) fn revoke_callers_accounts(&mut self) {
        for session in 0..self.held.len() {
            let Some((_, account)) = self.model.credentials[session].terms.caller else { continue };
            if account < ACCOUNTS && self.model.status(session) == Status::Works {
                self.change(Event::RevokeAccount { account });
            }
        }
    }

    fn event_for_one_time(&mut self, principal: usize) {
        let has_password = self.model.principals[principal].has_password;
        let event = match self.input.below(6) {
            _ if self.hashes_left > 0 && !has_password => Event::SetPassword { principal },
            0..=2 if has_password && self.hashes_left > 0 => Event::SetPassword { principal },
            3 | 4 if has_password => Event::RemovePassword { principal },
            0 | 1 => Event::Rename { principal, name: self.input.pick(&[1, 0, 2]) },
            2 => Event::RevokeCode { principal },
            3 => Event::CancelChallenges { principal },
            _ => Event::EndAll { issuer: self.surface(), principal },
        };
        self.change(event);
    }

    fn surface(&mut self) -> Issuer {
        if self.input.one_in(2) { self.input.pick(&Issuer::KEYS) } else { self.input.pick(&Issuer::SESSIONS) }
    }

    /// Demotes or removes a member, and then restores the roles. Only the first is undone by that.
    fn change_and_undo(&mut self, principal: usize, account: usize) {
        let Some(membership) = self.model.membership(principal, account) else { return };
        let restore = Event::SetRoles { principal, account, roles: self.model.memberships[membership].roles };
        let demote = Event::SetRoles { principal, account, roles: self.roles() };
        let change = self.input.pick(&[demote, Event::RemoveMember { principal, account }]);
        self.change(change);
        self.change(restore);
    }

    pub(super) fn change(&mut self, event: Event) {
        let description = format!("{event:?}");
        self.history.push(format!("{description} on {:?}", self.replica));
        self.perform(event);
        let before = self.statuses();
        self.model.apply(event);
        self.check_after(description.split(' ').next().unwrap(), &before);
    }

    /// Runs an event's step. Whether the step is refused is not compared, since what matters is its
    /// effect on the credentials.
    fn perform(&mut self, event: Event) {
        let (principals, accounts) = (&self.principal_ids, &self.account_ids);
        let of = |principal: usize| json!({ "principal": principals[principal] });
        let (verb, target, arguments) = match event {
            Event::End { credential } => {
                let (id, it) = (&self.held[credential].id, &self.model.credentials[credential]);
                let surface = it.terms.issuer.name();
                if it.terms.issuer.is_key() {
                    ("revoke", surface, json!({ "id": id, "account": accounts[it.account.unwrap()] }))
                } else {
                    ("end", surface, json!({ "id": id, "principal": principals[it.terms.principal.unwrap()] }))
                }
            }
            Event::EndAll { issuer, principal } => {
                (if issuer.is_key() { "revoke_all" } else { "end_all" }, issuer.name(), of(principal))
            }
            Event::RevokeCode { principal } => ("revoke", "codes", of(principal)),
            Event::CancelChallenges { principal } => ("cancel", "passkeys", of(principal)),
            Event::SetPassword { principal } => {
                self.hashes_left -= 1;
                let password = format!("password {}", self.hashes_left);
                ("set", "passwords", json!({ "principal": principals[principal], "password": password }))
            }
            Event::RemovePassword { principal } => ("revoke", "passwords", of(principal)),
            Event::Rename { principal, name } => {
                ("update", "principal", json!({ "id": principals[principal], "name": name_of(principal, name) }))
            }
            Event::MovePrimary { principal, account: Some(account) } => {
                ("update", "principal", json!({ "id": principals[principal], "account": accounts[account] }))
            }
            Event::MovePrimary { principal, account: None } => {
                ("update", "principal", json!({ "id": principals[principal], "clear": ["account"] }))
            }
            Event::SetRoles { principal, account, roles } => {
                let may_update = self.model.membership(principal, account).is_some();
                let verb = if may_update && self.input.one_in(2) { "update" } else { "set" };
                let (principal, account) = (&principals[principal], &accounts[account]);
                (verb, "membership", json!({ "principal": principal, "account": account, "roles": roles.names() }))
            }
            Event::RemoveMember { principal, account } => {
                ("revoke", "membership", json!({ "principal": principals[principal], "account": accounts[account] }))
            }
            Event::RevokePrincipal { principal } => ("revoke", "principal", json!({ "id": principals[principal] })),
            Event::RevokeAccount { account } => ("revoke", "account", json!({ "id": accounts[account] })),
            Event::Wait { millis } => {
                self.engines.advance(millis);
                if self.input.one_in(2) {
                    self.history.push("sweep".to_owned());
                    self.engines.sweep();
                }
                return;
            }
            Event::Reload => return self.engines.reload(),
        };
        if let Err(refusal) = self.step(verb, target, arguments) {
            self.history.push(refusal);
        }
    }

    /// Checks both sides of the bound on a cache's staleness. The waits add up to a second, because
    /// a JWT's times are whole seconds and the model does not round.
    pub(super) fn wait_for_caches(&mut self) {
        for millis in [749, 1, 250] {
            self.change(Event::Wait { millis });
        }
    }
}
