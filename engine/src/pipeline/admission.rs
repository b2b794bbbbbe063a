//! Tries an endpoint's `allow` lines.

use smallvec::SmallVec;
use wicketgate_dsl::checked::{ComponentId, GrantKind, Party};

use super::verification::Presence;
use super::{Run, credential};
use crate::plugin::Failure;
use crate::program::Allow;

/// Why a line did not admit the request. Of several, the client is told the greatest, and of equals the first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Shortfall {
    Absent,
    Foreign,
    /// The credential may be that of a surface that is switched off.
    Unchecked,
    Forbidden,
}

impl Presence {
    /// Why a credential that is there was not accepted.
    fn stray(&self) -> Option<(Shortfall, &Failure)> {
        match self {
            Self::Foreign(failure) => Some((Shortfall::Foreign, failure)),
            Self::Unchecked(failure) => Some((Shortfall::Unchecked, failure)),
            Self::Absent | Self::Valid(_) => None,
        }
    }
}

/// Each surface is asked once.
#[derive(Default)]
struct Answers(SmallVec<[(ComponentId, Presence); 3]>);

impl Answers {
    fn of(&self, surface: ComponentId) -> Option<&Presence> {
        self.0.iter().find(|(asked, _)| *asked == surface).map(|(_, presence)| presence)
    }
}

impl Run<'_, '_> {
    /// Leaves the identity in the frame, and gives the line that admitted it.
    pub(super) async fn admit(&mut self, allows: &[Allow]) -> Result<u32, Failure> {
        let mut answers = Answers::default();
        let mut caller = None;
        let mut worst: Option<(Shortfall, Failure)> = None;
        let mut met_stray = false;
        for allow in allows {
            let is_for_another = caller.is_some() && allow.caller.is_some() && allow.caller != caller;
            let is_unclaimed = caller.is_none() && met_stray;
            if is_for_another
                || (is_unclaimed
                    && allow.caller.is_none()
                    && !Box::pin(self.claims_strays(allow, &mut answers)).await?)
            {
                self.note("allow", allow.line, false, || "passed over".to_owned());
                continue;
            }
            let tenant_surfaces = if allow.caller.is_some() { &*self.engine.program.context_surfaces } else { &[] };
            self.ask_once(allow.surfaces.iter().chain(tenant_surfaces), &mut answers).await?;
            if caller.is_none() && matches!(allow.caller.and_then(|it| answers.of(it)), Some(Presence::Valid(_))) {
                (caller, worst) = (allow.caller, None);
            }
            let verdict = self.judge(allow, tenant_surfaces, &answers).map_err(|failure| failure.at(allow.line))?;
            self.note("allow", allow.line, verdict.is_none(), || {
                verdict.as_ref().map_or("admitted".to_owned(), |(_, failure)| failure.to_string())
            });
            let Some((shortfall, failure)) = verdict else { return Ok(allow.line) };
            met_stray |= matches!(shortfall, Shortfall::Foreign | Shortfall::Unchecked);
            if worst.as_ref().is_none_or(|(so_far, _)| shortfall > *so_far) {
                worst = Some((shortfall, failure.at(allow.line)));
            }
        }
        Err(worst.map_or_else(|| Failure::refuse("forbidden"), |(_, failure)| failure))
    }

    async fn ask_once(
        &mut self,
        surfaces: impl Iterator<Item = &ComponentId>,
        answers: &mut Answers,
    ) -> Result<(), Failure> {
        for surface in surfaces {
            if answers.of(*surface).is_none() {
                answers.0.push((*surface, self.ask(*surface).await?));
            }
        }
        Ok(())
    }

    /// Whether the surfaces of a line with no caller accept each credential that earlier lines did not know. One that no
    /// surface knows is never taken for no credential.
    async fn claims_strays(&mut self, allow: &Allow, answers: &mut Answers) -> Result<bool, Failure> {
        self.ask_once(allow.surfaces.iter(), answers).await?;
        let presented = |surface| {
            let part = self.engine.program.part(surface).ok()?;
            Some(credential::find(part, self.frame.request, self.frame.world).ok()??.text)
        };
        let valid = allow.surfaces.iter().filter(|surface| matches!(answers.of(**surface), Some(Presence::Valid(_))));
        let mut strays = answers.0.iter().filter(|(_, presence)| presence.stray().is_some());
        Ok(strays.all(|(stray, _)| valid.clone().any(|surface| presented(*surface) == presented(*stray))))
    }

    /// Nothing if the line admits the request. An error ends the request.
    fn judge(
        &mut self,
        allow: &Allow,
        tenant_surfaces: &[ComponentId],
        answers: &Answers,
    ) -> Result<Option<(Shortfall, Failure)>, Failure> {
        let facts = &mut self.frame.identity.facts;
        facts.clear();
        let mut lacking: Option<(Shortfall, Failure)> = None;
        let unasked = tenant_surfaces.iter().filter(|surface| !allow.surfaces.contains(surface));
        for (surface, is_needed) in allow.surfaces.iter().map(|it| (*it, true)).chain(unasked.map(|it| (*it, false))) {
            match answers.of(surface) {
                Some(Presence::Valid(valid)) if Some(surface) == allow.caller => facts.insert(0, valid.clone()),
                Some(Presence::Valid(valid)) => facts.push(valid.clone()),
                // A tenant's key that shares a source with the caller's credential is simply not there.
                Some(Presence::Foreign(_) | Presence::Unchecked(_))
                    if !is_needed && self.engine.program.shares_source(surface, allow) => {}
                Some(presence) if let Some((shortfall, failure)) = presence.stray() => {
                    lacking.take_if(|(so_far, _)| shortfall > *so_far);
                    lacking.get_or_insert_with(|| (shortfall, failure.clone()));
                }
                _ if is_needed && lacking.is_none() => {
                    lacking = Some((Shortfall::Absent, Failure::refuse("missing").by(surface)));
                }
                _ => {}
            }
        }
        if lacking.is_some() {
            return Ok(lacking);
        }
        let mut tenants = facts.iter().filter(|facts| facts.declares_tenant()).map(|facts| facts.party(Party::Tenant));
        if let Some(first) = tenants.next()
            && tenants.any(|other| other != first || other.is_none())
        {
            return Err(blame(allow, Failure::refuse("wrong_tenant")));
        }
        // A key that the line does not name can confirm a tenant, but not give one to a caller who has none.
        if !facts.iter().take(allow.surfaces.len()).any(|facts| facts.declares_tenant()) {
            facts.truncate(allow.surfaces.len());
        }
        let failure = match self.frame.identity.caller() {
            Some(caller) if !caller.grants.covers(&allow.grants) => {
                let vocabulary = &caller.shape.vocabulary;
                let kinds = [GrantKind::Role, GrantKind::Scope, GrantKind::Permission];
                let needed = kinds.into_iter().flat_map(|kind| vocabulary.names(&allow.grants, kind));
                let lacked: Vec<&str> = needed.filter(|name| !self.frame.identity.holds(name)).collect();
                let mut failure =
                    Failure::refuse("forbidden").because(format!("the caller lacks {}", lacked.join(", ")));
                failure.0.scopes.clone_from(&allow.scopes);
                failure
            }
            None if !allow.grants.is_empty() => Failure::refuse("forbidden"),
            _ => match &allow.condition {
                Some(condition) if !condition(&mut self.frame)?.is_true() => {
                    Failure::refuse("forbidden").because("`when` does not hold")
                }
                _ => return Ok(None),
            },
        };
        let mut failure = blame(allow, failure);
        failure.0.error = allow.error;
        Ok(Some((Shortfall::Forbidden, failure)))
    }
}

/// Has the `on` lines of the line's caller apply.
fn blame(allow: &Allow, mut failure: Failure) -> Failure {
    failure.0.component = allow.caller.or(allow.surfaces.first().copied());
    failure
}
