//! Asks one surface about a request.

use std::sync::Arc;

use smallvec::SmallVec;
use wicketgate_dsl::checked::ComponentId;

use super::{Run, credential};
use crate::identity::{Annotations, Facts};
use crate::plugin::{Credential, Failure, GeneralReason};
use crate::program::{Part, evaluate_members};

/// A surface's answer. An invalid credential is a [`Failure`] instead, since it ends the request.
pub(super) enum Presence {
    Absent,
    /// Something is at its source, but of another kind.
    Foreign(Failure),
    /// Something is at its source, but the surface is switched off and cannot tell whose it is.
    Unchecked(Failure),
    Valid(Arc<Facts>),
}

impl Run<'_, '_> {
    pub(super) async fn ask(&mut self, surface: ComponentId) -> Result<Presence, Failure> {
        let part = self.engine.program.part(surface)?;
        let presence = match credential::find(part, self.frame.request, self.frame.world) {
            Ok(None) => Ok(Presence::Absent),
            Ok(Some((credential, _))) => match self.verify(part, credential).await {
                Ok(facts) => Ok(Presence::Valid(facts)),
                Err(failure) if failure.is_foreign() => {
                    Ok(Presence::Foreign(failure.with_cause(GeneralReason::Invalid).by(surface)))
                }
                Err(failure) if part.is_switched_off => Ok(Presence::Unchecked(failure.by(surface))),
                Err(failure) => Err(failure),
            },
            Err(failure) => Err(failure),
        };
        self.note("surface", part.line, matches!(presence, Ok(Presence::Valid(_))), || {
            let finding = match &presence {
                Ok(Presence::Absent) => "absent".to_owned(),
                Ok(Presence::Unchecked(failure)) => failure.to_string(),
                Ok(Presence::Foreign(failure)) => match failure.detail() {
                    detail if detail.is_empty() => "the credential is of another kind".to_owned(),
                    detail => format!("the credential is of another kind: {detail}"),
                },
                Ok(Presence::Valid(facts)) => format!("valid, {}", serde_json::json!(facts.whole())),
                Err(failure) => failure.to_string(),
            };
            format!("{}: {finding}", part.shape.name)
        });
        presence.map_err(|failure| failure.by(surface).at(part.line))
    }

    async fn verify(&mut self, part: &Part, credential: Credential<'_>) -> Result<Arc<Facts>, Failure> {
        let (cache, request, now) = (&self.engine.cache, self.frame.request, self.frame.now);
        let companions: SmallVec<[_; 2]> =
            part.companions.iter().map(|name| request.header(name)).collect::<Result<_, _>>()?;
        let key = if part.depends_on_request { None } else { cache.key(part.shape.component, credential, &companions) };
        let facts = match key.as_ref().filter(|_| self.trusts_cache).and_then(|key| cache.get(key, now)) {
            Some(facts) => facts,
            None => {
                self.context.transaction.open_lease();
                request.reads.inspect(|reads| reads.start());
                let verified = part.component.verify(credential, &mut self.context).await;
                let is_cacheable = request.reads.is_some_and(|reads| reads.finish(&part.companions));
                let verified = verified?;
                let lease = verified
                    .reusable_until
                    .filter(|_| is_cacheable)
                    .and_then(|until| self.context.transaction.lease(now, until));
                let facts = Arc::new(Facts::new(part.shape.clone(), verified)?);
                self.annotate(part, &facts)?;
                if let (Some(key), Some(lease)) = (&key, lease) {
                    cache.offer(key, &facts, lease);
                }
                facts
            }
        };
        if let Some(state) = &facts.confirmation {
            part.component.confirm(state, credential, &mut self.context).await?;
        }
        Ok(facts)
    }

    fn annotate(&mut self, part: &Part, facts: &Arc<Facts>) -> Result<(), Failure> {
        if part.forward.is_empty() && part.log.is_empty() {
            return Ok(());
        }
        self.frame.identity.facts.push(facts.clone());
        let (forward, log) =
            (evaluate_members(&part.forward, &mut self.frame), evaluate_members(&part.log, &mut self.frame));
        self.frame.identity.facts.pop();
        let annotations = Annotations { forward: forward?, log: log? };
        facts.annotations.get_or_init(|| annotations);
        Ok(())
    }
}
