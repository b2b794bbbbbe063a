//! Runs an endpoint's `allow` rules on a real request.
//!
//! [`checked::authorize`] owns the order and the logic of the rules. This file supplies it with
//! verified credentials, and turns its denials into failures.

use std::sync::Arc;

use smallvec::SmallVec;
use wicketgate_dsl::checked::{self, Authorizable, ComponentId, CredentialStatus, Denial, GrantKind, Party};

use super::verification::Presence;
use super::{Run, credential};
use crate::identity::Facts;
use crate::plugin::{Failure, GeneralReason};
use crate::program::Allow;

impl Run<'_, '_> {
    /// Returns the line of the rule that allows the request, and leaves the identity in the frame.
    pub(super) async fn admit(&mut self, allows: &[Allow]) -> Result<u32, Failure> {
        let mut request = Authorization { run: self, results: SmallVec::new() };
        match checked::authorize(allows, &mut request).await {
            Ok(allow) => {
                request.run.note("allow", allow.line, true, || "admitted".to_owned());
                Ok(allow.line)
            }
            Err(failure) => Err(failure.unwrap_or_else(|| GeneralReason::Forbidden.into())),
        }
    }
}

/// A request while its `allow` rules are tried.
struct Authorization<'r, 'e, 'a> {
    run: &'r mut Run<'e, 'a>,
    /// The result of each surface that has been authenticated.
    results: SmallVec<[(ComponentId, Presence); 3]>,
}

fn result_of(results: &[(ComponentId, Presence)], surface: ComponentId) -> Option<&Presence> {
    results.iter().find(|(id, _)| *id == surface).map(|(_, result)| result)
}

fn verified(results: &[(ComponentId, Presence)], surface: ComponentId) -> Option<&Arc<Facts>> {
    match result_of(results, surface)? {
        Presence::Valid(credential) => Some(credential),
        Presence::Absent | Presence::Foreign(_) | Presence::Unchecked(_) => None,
    }
}

impl Authorizable for Authorization<'_, '_, '_> {
    type Rule = Allow;
    type Failure = Failure;

    async fn authenticate(&mut self, surface: ComponentId) -> Result<(), Failure> {
        let result = self.run.ask(surface).await?;
        self.results.push((surface, result));
        Ok(())
    }

    fn status(&self, surface: ComponentId) -> Option<CredentialStatus> {
        Some(match result_of(&self.results, surface)? {
            Presence::Absent => CredentialStatus::Absent,
            Presence::Valid(_) => CredentialStatus::Valid,
            Presence::Foreign(_) => CredentialStatus::Unrecognized,
            Presence::Unchecked(_) => CredentialStatus::Unverifiable,
        })
    }

    fn found_same_credential(&mut self, a: ComponentId, b: ComponentId) -> bool {
        let found = |surface: ComponentId| {
            let part = self.run.engine.program.part(surface).ok()?;
            credential::find(part, self.run.frame.request, self.run.frame.world).ok()?
        };
        // `bearer` and `header "Authorization"` find one credential, with and without its scheme.
        found(a).zip(found(b)).is_some_and(|((a, in_a), (b, in_b))| a.text == b.text || in_a.overlaps(in_b))
    }

    fn have_same_tenant(&mut self, a: ComponentId, b: ComponentId) -> bool {
        let tenant = |surface: ComponentId| verified(&self.results, surface)?.party(Party::Tenant);
        tenant(a).is_some() && tenant(a) == tenant(b)
    }

    fn set_identity(&mut self, surfaces: impl Iterator<Item = ComponentId>) {
        let identity = &mut self.run.frame.identity.facts;
        identity.clear();
        for credential in surfaces.filter_map(|surface| verified(&self.results, surface)) {
            identity.push(credential.clone());
        }
    }

    fn has_grants(&mut self, allow: &Allow) -> bool {
        match self.run.frame.identity.caller() {
            Some(caller) => caller.grants.covers(&allow.grants),
            None => allow.grants.is_empty(),
        }
    }

    fn meets_condition(&mut self, allow: &Allow) -> Result<bool, Failure> {
        let Some(condition) = &allow.condition else { return Ok(true) };
        Ok(condition(&mut self.run.frame).map_err(|failure| failure.at(allow.line))?.is_true())
    }

    fn denied(&mut self, allow: &Allow, denial: Denial) -> Failure {
        let failure = match denial {
            Denial::Missing(surface) => Failure::from(GeneralReason::Missing).by(surface),
            Denial::Unrecognized(surface) | Denial::Unverifiable(surface) => match result_of(&self.results, surface) {
                Some(Presence::Foreign(failure) | Presence::Unchecked(failure)) => failure.clone(),
                _ => Failure::from(GeneralReason::Invalid).by(surface),
            },
            Denial::LacksGrant => {
                let mut failure = forbidden(allow).because(self.describe_missing_grants(allow));
                failure.0.scopes.clone_from(&allow.scopes);
                failure
            }
            Denial::ConditionFalse => forbidden(allow).because("`when` does not hold"),
        };
        self.run.note("allow", allow.line, false, || failure.to_string());
        failure.at(allow.line)
    }

    fn wrong_tenant(&mut self, allow: &Allow) -> Failure {
        attributed_to(allow, GeneralReason::WrongTenant).at(allow.line)
    }

    fn skipped(&mut self, allow: &Allow) {
        self.run.note("allow", allow.line, false, || "skipped".to_owned());
    }
}

impl Authorization<'_, '_, '_> {
    fn describe_missing_grants(&self, allow: &Allow) -> String {
        let (vocabulary, identity) = (&self.run.frame.world.vocabulary, &self.run.frame.identity);
        let kinds = [GrantKind::Role, GrantKind::Scope, GrantKind::Permission];
        let needed = kinds.into_iter().flat_map(|kind| vocabulary.names(&allow.grants, kind));
        let missing: Vec<&str> = needed.filter(|name| !identity.holds(name)).collect();
        format!("the caller lacks {}", missing.join(", "))
    }
}

/// A failure whose error is chosen by the `on` lines of the rule's caller.
fn attributed_to(allow: &Allow, reason: GeneralReason) -> Failure {
    let mut failure = Failure::from(reason);
    failure.0.component = allow.consulted.responsible_surface();
    failure
}

/// The failure for a rule's grants or condition. The rule's `else` may name its error.
fn forbidden(allow: &Allow) -> Failure {
    let mut failure = attributed_to(allow, GeneralReason::Forbidden);
    failure.0.error = allow.error;
    failure
}
