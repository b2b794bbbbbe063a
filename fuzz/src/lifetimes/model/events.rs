//! The rows of the manual's table: what each event changes, and which credentials it ends. A
//! credential that is tied to another is not marked here, because its status follows its source's.

use super::{Actor, Credential, Grants, HOUR, Issuer, Membership, Model, Right};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Event {
    /// `end` of a session, or `revoke` of a key.
    End {
        credential: usize,
    },
    /// `end_all` on a session surface, or `revoke_all` on a key surface.
    EndAll {
        issuer: Issuer,
        principal: usize,
    },
    RevokeCode {
        principal: usize,
    },
    CancelChallenges {
        principal: usize,
    },
    SetPassword {
        principal: usize,
    },
    RemovePassword {
        principal: usize,
    },
    Rename {
        principal: usize,
        name: usize,
    },
    MovePrimary {
        principal: usize,
        account: Option<usize>,
    },
    SetRoles {
        principal: usize,
        account: usize,
        roles: Grants,
    },
    RemoveMember {
        principal: usize,
        account: usize,
    },
    RevokePrincipal {
        principal: usize,
    },
    RevokeAccount {
        account: usize,
    },
    Wait {
        millis: i64,
    },
    /// Shortens every `lifetime` to 10 minutes, and the `max_age` of `user` to 30 minutes.
    Reload,
}

impl Model {
    /// Applies an event. One that the engine must refuse changes nothing.
    pub(crate) fn apply(&mut self, event: Event) {
        match event {
            Event::End { credential } => self.credentials[credential].ended = true,
            Event::EndAll { issuer, principal } => {
                self.end_owned(principal, |it| it == issuer || it.is_one_time());
                self.end_where(|it| it.terms.actor == Some(Actor::Principal(principal)));
            }
            Event::RevokeCode { principal } => self.end_owned(principal, |it| it == Issuer::Code),
            Event::CancelChallenges { principal } => {
                self.end_owned(principal, |it| matches!(it, Issuer::Challenge | Issuer::Invitation));
            }
            Event::SetPassword { principal } | Event::RemovePassword { principal } => {
                if self.principals[principal].has_password {
                    self.end_owned(principal, Issuer::is_one_time);
                }
                self.principals[principal].has_password = matches!(event, Event::SetPassword { .. });
            }
            Event::Rename { principal, name } => {
                if std::mem::replace(&mut self.principals[principal].name, name) != name {
                    self.end_owned(principal, Issuer::is_one_time);
                }
            }
            Event::MovePrimary { principal, account } => self.move_primary(principal, account),
            Event::SetRoles { principal, account, roles } => match self.membership(principal, account) {
                _ if !self.may_join(principal, account) => {}
                Some(membership) => self.memberships[membership].roles = roles,
                None => self.memberships.push(Membership { principal, account, roles, removed: false }),
            },
            Event::RemoveMember { principal, account } => self.remove_member(principal, account),
            Event::RevokePrincipal { principal } => self.revoke_principal(principal),
            Event::RevokeAccount { account } => self.revoke_account(account),
            Event::Wait { millis } => self.now += millis,
            Event::Reload => {
                self.reloaded = true;
                for session in self.credentials.iter_mut().filter(|it| it.terms.issuer == Issuer::User) {
                    session.deadline = session.deadline.min(session.issued_at + HOUR / 2);
                }
            }
        }
    }

    /// Counts a successful use, which consumes a code or challenge.
    pub(crate) fn count_use(&mut self, credential: usize) {
        let credential = &mut self.credentials[credential];
        credential.uses += 1;
        credential.ended |= credential.terms.issuer.is_one_time();
    }

    pub(super) fn end_where(&mut self, ends: impl Fn(&Credential) -> bool) {
        self.credentials.iter_mut().filter(|it| ends(it)).for_each(|it| it.ended = true);
    }

    fn end_owned(&mut self, principal: usize, ends: impl Fn(Issuer) -> bool) {
        self.end_where(|it| it.terms.principal == Some(principal) && ends(it.terms.issuer));
    }

    /// Takes a right from a principal's sessions, and ends those for which it was the last.
    fn withdraw(&mut self, principal: usize, right: Right) {
        let owned = self.credentials.iter_mut().filter(|it| it.terms.principal == Some(principal));
        for session in owned.filter(|it| it.terms.issuer.is_session()) {
            session.rights.retain(|held| *held != right);
            session.ended |= session.rights.is_empty();
        }
    }

    fn move_primary(&mut self, principal: usize, account: Option<usize>) {
        let is_possible = account.is_none_or(|account| self.may_join(principal, account));
        if is_possible && std::mem::replace(&mut self.principals[principal].primary, account) != account {
            self.withdraw(principal, Right::Primary);
            self.end_where(|it| it.requirements.iter().any(|required| required.primary_of == Some(principal)));
        }
    }

    fn remove_member(&mut self, principal: usize, account: usize) {
        let Some(membership) = self.membership(principal, account) else { return };
        self.memberships[membership].removed = true;
        self.withdraw(principal, Right::Membership(membership));
        self.end_where(|it| it.requirements.iter().any(|required| required.memberships.first() == Some(&membership)));
    }

    fn revoke_principal(&mut self, principal: usize) {
        self.principals[principal].revoked = true;
        self.end_owned(principal, |_| true);
        self.end_where(|it| it.terms.actor == Some(Actor::Principal(principal)));
    }

    fn revoke_account(&mut self, top: usize) {
        let subtree: Vec<usize> = (0..self.accounts.len()).filter(|it| self.is_within(*it, top)).collect();
        for account in subtree {
            self.accounts[account].revoked = true;
            self.end_where(|it| it.account == Some(account));
            self.end_where(|it| it.requirements.iter().any(|required| required.account == account));
            for principal in 0..self.principals.len() {
                if self.principals[principal].tenant == Some(account) {
                    self.revoke_principal(principal);
                }
            }
        }
    }
}
