//! Sends each planned request, and holds the answer to the plain reading.

use std::collections::BTreeSet;

use wicketgate_dsl::Recognition;
use wicketgate_dsl::checked::{Component, Endpoint, Policy};

use super::{Concern, Finding, Probe};
use crate::lab::plan::{self, Plan, Twist};
use crate::lab::scene::Scene;
use crate::lab::{Answer, Lab, Obstacle};
use crate::reading::admission::{Refusal, Verdict, admit};
use crate::reading::routing::{Address, METHODS, governing};
use crate::reading::{regions, title};

enum Expectation<'p> {
    /// By the `allow` on this line of the file, which starts at this offset.
    Admitted(u32, usize),
    /// With this error, where the policy settles which.
    Refused(Option<&'p str>),
}

impl Probe {
    /// `policy` is what the lab's engine is held to.
    pub(super) async fn try_every_endpoint(&mut self, lab: &Lab, policy: &Policy) {
        let addresses = regions::addresses(policy);
        let mut exercised = BTreeSet::new();
        for (id, endpoint) in policy.endpoints.iter().enumerate() {
            let (name, line) = (title(policy, endpoint), endpoint.span.line);
            let Some((_, address)) = addresses.iter().find(|(reached, _)| *reached == id) else {
                self.note(Concern::NotProbed, line, format!("{name}: no request was found that it governs"));
                continue;
            };
            let plans = plan::all(policy, endpoint, address);
            let elsewhere: Vec<_> = plans.first().into_iter().flat_map(readdressed).collect();
            for plan in plans.iter().chain(&elsewhere) {
                match self.try_plan(lab, policy, plan, endpoint).await {
                    Ok(admitting) => exercised.extend(admitting),
                    Err(obstacle) => self.note(Concern::NotProbed, line, format!("{name}: {obstacle}")),
                }
            }
            for allow in endpoint.allows.iter().filter(|allow| !exercised.contains(&allow.span.start)) {
                self.note(
                    Concern::NotProbed,
                    allow.span.line,
                    format!("{name}: no caller was found that this line admits"),
                );
            }
        }
    }

    fn note(&mut self, concern: Concern, line: u32, message: String) {
        let finding = Finding { concern, line, message };
        if !self.findings.contains(&finding) {
            self.findings.push(finding);
        }
    }

    /// Gives the offset of the `allow` that should admit the request, if one should.
    async fn try_plan(
        &mut self,
        lab: &Lab,
        policy: &Policy,
        plan: &Plan<'_>,
        endpoint: &Endpoint,
    ) -> Result<Option<usize>, Obstacle> {
        let mut scene = lab.stage(plan).await?;
        let message = lab.compose(&scene).await?;
        scene.policy = policy;
        let expected = expect(&mut scene)?;
        let answer = lab.ask(&message).await?;
        let is_down = answer.reason == "unavailable" && answer.admitted_at.is_none();
        if is_down && !matches!(expected, Expectation::Refused(None)) {
            return Err(format!(
                "{} was answered {answer}, for want of a setting or a service",
                scene.describe_caller()
            ));
        }
        let (is_right, wanted, admitting) = judge(&expected, &answer);
        *if admitting.is_some() { &mut self.expected_admissions } else { &mut self.expected_refusals } += 1;
        if !is_right {
            let (caller, request) = (scene.describe_caller(), scene.describe_request());
            let message = format!("{caller} sends {request}: expected {wanted}, got {answer}");
            self.note(Concern::WrongAnswer, endpoint.span.line, message);
        }
        Ok(admitting)
    }
}

fn judge(expected: &Expectation<'_>, answer: &Answer) -> (bool, String, Option<usize>) {
    match *expected {
        Expectation::Admitted(line, offset) => {
            (answer.admitted_at == Some(line), format!("admission at line {line}"), Some(offset))
        }
        Expectation::Refused(code) => {
            let is_refused = !answer.succeeded && answer.admitted_at.is_none();
            let is_right = is_refused && code.is_none_or(|code| answer.error.as_deref() == Some(code));
            (is_right, code.unwrap_or("a refusal").to_owned(), None)
        }
    }
}

/// The same caller with every method, and with the path spelled in other ways.
fn readdressed<'p>(plan: &Plan<'p>) -> Vec<Plan<'p>> {
    let address = &plan.address;
    let respelled = [
        Address { segments: address.segments.iter().map(|it| it.to_uppercase()).collect(), ..address.clone() },
        Address { segments: [&address.segments[..], &["more".to_owned()]].concat(), ..address.clone() },
        Address { has_last_slash: !address.has_last_slash && !address.segments.is_empty(), ..address.clone() },
    ];
    let others = METHODS.into_iter().map(|method| Address { method, ..address.clone() }).chain(respelled);
    others.filter(|other| other != address).map(|address| Plan { address, ..plan.clone() }).collect()
}

fn expect<'p>(scene: &mut Scene<'p>) -> Result<Expectation<'p>, Obstacle> {
    let policy = scene.policy;
    let Some(endpoint) = governing(policy, &scene.address).and_then(|id| policy.endpoints.get(id)) else {
        return Ok(Expectation::Refused(None));
    };
    match admit(policy, endpoint, scene) {
        Verdict::Admitted { line, .. } => {
            let span = endpoint.allows.get(line).map(|allow| allow.span).unwrap_or_default();
            Ok(Expectation::Admitted(span.line, span.start))
        }
        // A flow that has really run once may have ended the very session whose proof is replayed.
        Verdict::Refused(_) if endpoint.flow.is_some() && has_twist(scene, Twist::ReplayedProof) => {
            Ok(Expectation::Refused(None))
        }
        // The engine turns to the provider's own keys, which are out of reach here, and so may answer 503.
        Verdict::Refused(_) if scene.presented().any(|(it, surface)| is_forged_outside(it.holder.twist, surface)) => {
            Ok(Expectation::Refused(None))
        }
        Verdict::Refused(refusal) => Ok(Expectation::Refused(error_for(scene, refusal))),
        Verdict::Failed => Err("a `when` condition needs a setting, or is beyond what probe can work out".to_owned()),
    }
}

fn is_forged_outside(twist: Option<Twist>, surface: &Component) -> bool {
    twist == Some(Twist::Tampered) && matches!(surface.interface.recognition, Recognition::Token { outside: true, .. })
}

fn has_twist(scene: &Scene<'_>, twist: Twist) -> bool {
    scene.credentials.iter().any(|minted| minted.holder.twist == Some(twist))
}

fn error_for<'p>(scene: &Scene<'p>, refusal: Refusal) -> Option<&'p str> {
    let policy = scene.policy;
    let mut own = scene.presented().filter(|(minted, _)| Some(minted.holder.surface) == refusal.surface);
    let fault = own.next().and_then(|(minted, surface)| minted.fault(surface)).filter(|_| refusal.reason == "invalid");
    let reason = fault.unwrap_or(refusal.reason);
    let lines = refusal.surface.and_then(|id| policy.components.get(id)).map_or(&[][..], |surface| &surface.errors);
    let named = || lines.iter().chain(&policy.general_errors).find(|(name, _)| *name == reason).map(|(_, id)| *id);
    Some(&policy.errors.get(refusal.error.or_else(named)?)?.code)
}

#[cfg(test)]
mod tests {
    use super::*;

    const WRITTEN: &str = r#"gate 1
policy shop
secret key = env "KEY"
scope read, write
error gone 401 "Gone."
surface tenant: api_key { from header "X-Tenant"; prefix "t_"; context }
surface api: api_key { from bearer; prefix "k_"; lifetime 1h; id_header "X-Id"; attributes { scopes: [scope], shop: string }; on revoked -> gone }
surface pass: jwt { from header "X-Pass"; algorithm HS256; key key; dpop optional; claims { sub: string } }
route GET "/orders/{shop}" { allow api and tenant with read, write when api.shop == path.shop }
route GET "/me" { allow pass }
"#;

    /// An engine that runs a laxer policy stands in for an engine with a fault.
    #[tokio::test]
    async fn an_engine_that_skips_a_check_is_caught() {
        let written = wicketgate_engine::Policy::parse(WRITTEN).unwrap();
        let faults = [
            ("", "", ""),
            ("with read, write", "with read", "`api` with `read` and"),
            (" when api.shop == path.shop", "", "GET /orders/other"),
            ("api and tenant", "api", "expected missing, got allowed"),
            ("revoked -> gone", "expired -> gone", "expected gone"),
            ("GET \"/me\"", "ANY \"/me\"", "DELETE /me"),
            ("allow pass }", "allow pass; allow anyone }", "no credential"),
            ("dpop optional", "dpop optional; dpop_allow_missing_ath", "lacks `ath`"),
            ("dpop optional", "dpop optional; leeway 1s", "issued 1h ago"),
        ];
        for (check, replacement, evidence) in faults {
            let faulty = wicketgate_engine::Policy::parse(WRITTEN.replacen(check, replacement, 1)).unwrap();
            let mut probe = Probe::default();
            probe.try_every_endpoint(&Lab::new(&faulty).unwrap(), written.checked()).await;
            let is_evidence = |it: &Finding| it.concern == Concern::WrongAnswer && it.message.contains(evidence);
            assert_eq!(probe.findings.iter().any(is_evidence), !check.is_empty(), "{replacement}: {probe:#?}");
        }
    }
}
