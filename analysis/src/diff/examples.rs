//! Looks for requests that show each widening, by running both policies.

use wicketgate_dsl::checked::{Endpoint, Segment};
use wicketgate_dsl::describe_duration;
use wicketgate_engine::testing::create_sandbox;
use wicketgate_engine::{BuildError, Value};

use super::{Diff, Effect, Example, Lead, door};
use crate::lab::plan::{self, Holder, Plan, Twist};
use crate::lab::samples::Filler;
use crate::lab::scene::Scene;
use crate::lab::{Answer, Lab, Message};
use crate::reading::regions;
use crate::reading::routing::{Address, governing};

/// The most requests to try for one change.
const MAX_TRIALS: usize = 2000;

struct Search {
    old: Lab,
    new: Lab,
    /// A request for each endpoint of the new policy.
    addresses: Vec<(usize, Address)>,
    /// What the new policy's sandbox exports, which may be what its flows look up.
    exports: Vec<(String, String)>,
}

impl Diff {
    /// Runs both policies in memory, to give each widening an [`Example`]. An example decides an undecided change,
    /// which then widens. No other effect moves, so [`Diff::may_widen`] is the same before and after.
    ///
    /// The search is not complete, so a change without an example is no safer than it was.
    pub async fn find_examples(&mut self) -> Result<(), BuildError> {
        if !self.may_widen() {
            return Ok(());
        }
        let new = Lab::new(&self.new)?;
        let exports = create_sandbox(&new.engine).await.map(|sandbox| sandbox.exports).unwrap_or_default();
        let search = Search { old: new.beside(&self.old)?, addresses: regions::addresses(new.policy()), new, exports };
        for change in self.changes.iter_mut().filter(|change| change.may_widen()) {
            change.example = search.follow(&change.lead).await;
            if change.example.is_some() {
                change.effect = Effect::Widens;
            }
        }
        self.changes.sort_by_key(|change| change.effect);
        Ok(())
    }
}

fn example(scene: &Scene<'_>, old: &Answer, new: &Answer) -> Example {
    Example {
        caller: scene.describe_caller(),
        request: scene.describe_request(),
        old: old.to_string(),
        new: new.to_string(),
    }
}

fn is_kept_out(answer: &Answer) -> bool {
    !answer.succeeded && answer.admitted_at.is_none()
}

impl Search {
    async fn follow(&self, lead: &Lead) -> Option<Example> {
        let policy = self.new.policy();
        match lead {
            Lead::None => None,
            Lead::Door { endpoint, address } => {
                self.at_the_door(plan::all(policy, self.endpoint(*endpoint)?, address)).await
            }
            Lead::Flow { endpoint, address } => self.within_a_flow(self.endpoint(*endpoint)?, address).await,
            Lead::Grant(name) => {
                self.at_the_door(self.plans_with(|holder| name.is_empty() || holder.grants.contains(name))).await
            }
            Lead::Surface(name) => self.at_the_door(self.plans_with(|holder| is_of(&self.new, holder, name))).await,
            Lead::Age { surface, millis } => self.after_a_while(surface, *millis).await,
            Lead::Refresh { surface, millis } => self.by_refreshing(surface, *millis).await,
            Lead::Origin(origin) => self.by_preflight(origin).await,
            Lead::Limit { endpoint, address, count, window, needs_body } => {
                let found = self.past_a_limit(self.endpoint(*endpoint)?, address, *count, *window, *needs_body).await;
                [&self.old, &self.new].iter().for_each(|lab| lab.tally.set_counting(false));
                found
            }
        }
    }

    fn endpoint(&self, position: usize) -> Option<&Endpoint> {
        self.new.policy().endpoints.get(position)
    }

    fn plans_with(&self, test: impl Fn(&Holder) -> bool) -> impl Iterator<Item = Plan<'_>> {
        let endpoints = self.addresses.iter().filter_map(|(id, address)| Some((self.endpoint(*id)?, address)));
        // Where the lines themselves open up, the example would be of that change.
        let known = endpoints.filter(|(new, address)| {
            let before = self.old.policy();
            let old = governing(before, address).and_then(|id| before.endpoints.get(id));
            old.is_some_and(|old| !door::compare((before, old), (self.new.policy(), new)).may_open)
        });
        let plans = known.flat_map(|(endpoint, address)| plan::all(self.new.policy(), endpoint, address));
        plans.filter(move |plan| plan.holders.iter().any(&test))
    }

    async fn both(&self, scene: &Scene<'_>) -> Option<(Answer, Answer)> {
        let message = self.new.compose(scene).await.ok()?;
        Some((self.old.ask(&message).await.ok()?, self.new.ask(&message).await.ok()?))
    }

    async fn at_the_door(&self, plans: impl IntoIterator<Item = Plan<'_>>) -> Option<Example> {
        for plan in plans.into_iter().take(MAX_TRIALS) {
            let Ok(mut scene) = self.new.stage(&plan).await else { continue };
            if self.both(&scene).await.is_some_and(|(old, new)| is_kept_out(&old) && !is_kept_out(&new)) {
                let endpoint = self.endpoint(governing(self.new.policy(), &scene.address)?)?;
                scene.body = body(endpoint, Filler { known: &self.exports, ..Filler::new(self.new.policy()) });
                if let Some((old, new)) =
                    self.both(&scene).await.filter(|(old, new)| is_kept_out(old) && !is_kept_out(new))
                {
                    return Some(example(&scene, &old, &new));
                }
            }
        }
        None
    }

    async fn within_a_flow(&self, endpoint: &Endpoint, address: &Address) -> Option<Example> {
        let policy = self.new.policy();
        let plain = Filler::new(policy);
        let texts = [plain.text, "x", ""].into_iter().chain(self.exports.iter().map(|(_, value)| value.as_str()));
        let fillers = texts.flat_map(|text| {
            let shapes = [(1, false, false), (1_000_000, true, true), (0, false, true)];
            let fillers = shapes.map(|(number, flag, is_thorough)| Filler { text, number, flag, is_thorough, ..plain });
            fillers.into_iter().flat_map(|filler| [filler, Filler { known: &self.exports, ..filler }])
        });
        let mut tried = Vec::new();
        for (line, filler) in fillers.flat_map(|filler| endpoint.allows.iter().map(move |line| (line, filler))) {
            let mut address = address.clone();
            for (segment, pattern) in address.segments.iter_mut().zip(&endpoint.segments) {
                if matches!(pattern, Segment::Parameter(_)) && !filler.text.is_empty() {
                    filler.text.clone_into(segment);
                }
            }
            let attempt = (line.span, address, body(endpoint, filler));
            if tried.len() == MAX_TRIALS || tried.contains(&attempt) {
                continue;
            }
            for plan in plan::intended(policy, line, &attempt.1) {
                let Ok(mut scene) = self.new.stage(&plan).await else { continue };
                scene.body.clone_from(&attempt.2);
                if let Some((old, new)) = self.both(&scene).await.filter(|(old, new)| !old.succeeded && new.succeeded) {
                    return Some(example(&scene, &old, &new));
                }
            }
            tried.push(attempt);
        }
        None
    }

    /// Each policy issues the credential itself, since its expiry is set then.
    async fn after_a_while(&self, surface: &str, millis: i64) -> Option<Example> {
        for (_, address) in &self.addresses {
            let Some((_, old)) = aged(&self.old, address, surface, millis).await else { continue };
            let Some((scene, new)) = aged(&self.new, address, surface, millis).await else { continue };
            if is_kept_out(&old) && !is_kept_out(&new) {
                return Some(example(&scene, &old, &new));
            }
        }
        None
    }

    async fn by_refreshing(&self, surface: &str, millis: i64) -> Option<Example> {
        let refresh = async |lab: &Lab| {
            let id = lab.policy().components.iter().position(|it| it.name == surface)?;
            let holder =
                Holder { surface: id, grants: Vec::new(), source: wicketgate_dsl::Source::Bearer, twist: None };
            let plan =
                Plan { address: self.addresses.first()?.1.clone(), holders: vec![holder], goal: None, spoiled: None };
            let token: Value = lab.stage(&plan).await.ok()?.credentials.first()?.result.get("refresh_token").clone();
            lab.clock.advance_millis(millis);
            Some(lab.step(&["refresh"], surface, &[("token".to_owned(), token)]).await)
        };
        let old = refresh(&self.old).await?.err()?;
        refresh(&self.new).await?.ok().map(|_| Example {
            caller: format!("a holder of `{surface}`"),
            request: format!("a refresh token issued {} ago", describe_duration(millis)),
            old,
            new: format!("`refresh {surface}` gave new tokens"),
        })
    }

    async fn by_preflight(&self, origin: &str) -> Option<Example> {
        let origin = if origin == "*" { "https://elsewhere.example" } else { origin };
        let (_, address) = self.addresses.first()?;
        let plan = Plan { address: address.clone(), holders: Vec::new(), goal: None, spoiled: None };
        let headers = [("origin", origin), ("access-control-request-method", address.method)];
        let message = Message {
            method: "OPTIONS",
            headers: headers.map(|(name, value)| (name.to_owned(), value.to_owned())).into(),
            ..self.new.compose(&self.new.stage(&plan).await.ok()?).await.ok()?
        };
        let (old, new) = (self.old.send(&message).await.ok()?, self.new.send(&message).await.ok()?);
        (!old.succeeded && new.succeeded).then(|| Example {
            caller: format!("a page at `{origin}`"),
            request: format!("a preflight for {} {}", address.method, message.target),
            old: old.to_string(),
            new: new.to_string(),
        })
    }

    async fn past_a_limit(
        &self,
        endpoint: &Endpoint,
        address: &Address,
        count: u32,
        window: i64,
        needs_body: bool,
    ) -> Option<Example> {
        let policy = self.new.policy();
        let plan = endpoint.allows.iter().flat_map(|line| plan::intended(policy, line, address)).next()?;
        let mut scene = self.new.stage(&plan).await.ok().filter(|_| count as usize <= MAX_TRIALS)?;
        if needs_body {
            scene.body = body(endpoint, Filler::new(policy));
        }
        [&self.old, &self.new].iter().for_each(|lab| lab.tally.set_counting(true));
        // One more than the old limit takes: at once, or else at the end of its window.
        for (sent, pause) in (0..=count).map(|sent| (sent, 0)).chain([(count, window - 1)]) {
            self.new.clock.advance_millis(pause);
            let message = self.new.compose(&scene).await.ok()?;
            let (old, new) = (self.old.send(&message).await.ok()?, self.new.send(&message).await.ok()?);
            if old.reason == "rate_limited" && new.reason != "rate_limited" {
                let request = format!(
                    "{} as request {} within {}",
                    scene.describe_request(),
                    sent + 1,
                    describe_duration(window)
                );
                return Some(Example { request, ..example(&scene, &old, &new) });
            }
        }
        None
    }
}

fn is_of(lab: &Lab, holder: &Holder, surface: &str) -> bool {
    lab.policy().components.get(holder.surface).is_some_and(|it| it.name == surface)
}

fn body(endpoint: &Endpoint, filler: Filler<'_>) -> String {
    let fields = endpoint.flow.as_ref().and_then(|flow| flow.body.as_ref());
    fields.map(|fields| filler.object(fields).reveal_json()).unwrap_or_default()
}

async fn aged<'l>(lab: &'l Lab, address: &Address, surface: &str, millis: i64) -> Option<(Scene<'l>, Answer)> {
    let endpoint = lab.policy().endpoints.get(governing(lab.policy(), address)?)?;
    let mut plans = endpoint.allows.iter().flat_map(|line| plan::intended(lab.policy(), line, address));
    let mut plan = plans.find(|plan| plan.holders.iter().any(|holder| is_of(lab, holder, surface)))?;
    plan.holders.iter_mut().filter(|it| is_of(lab, it, surface)).for_each(|it| it.twist = Some(Twist::Aged(millis)));
    let scene = lab.stage(&plan).await.ok()?;
    let answer = lab.ask(&lab.compose(&scene).await.ok()?).await.ok()?;
    Some((scene, answer))
}
