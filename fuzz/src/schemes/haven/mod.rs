//! The `schemes` target's oracle for `policies/haven.gate`. Users log in with a key, a passkey or
//! an identity provider. Each request that changes something also needs a user action: a single-use
//! token that the caller gets by signing a challenge for that exact request.

mod actions;
mod enrolment;
mod factors;
mod logins;

use serde_json::json;

use self::factors::Factor;
use super::Scheme;
use super::scenario::{KnownCredential, Scenario, Violation, post};
use crate::harness::{Call, text};

/// The surfaces that can authenticate an API request.
const CALLERS: [&str; 3] = ["user", "personal_token", "service_account"];
const NAMES: [&str; 3] = ["a@example.com", "b@example.com", "c@example.com"];
/// Appears in the `grants` of a session that was started by logging in with a personal access
/// token's key.
const LOGIN: &str = "login";
const SESSION: i64 = 6 * 3600;
const YEAR: i64 = 365 * 86_400;

/// The oracle's record of a user or service account.
#[derive(Default)]
struct Person {
    tenant: usize,
    name: String,
    kind: &'static str,
    /// Positions in [`Haven::factors`]. A person with two factors must present both.
    factors: Vec<usize>,
    /// Whether the person has logged in by SSO, which links them to the provider's subject.
    is_linked: bool,
    invitation: Option<Code>,
    /// When the latest invitation expires, even if its code has been used.
    invited_until: i64,
}

impl Person {
    fn is_registered(&self) -> bool {
        self.is_linked || !self.factors.is_empty()
    }
}

/// A registration code that was sent by mail.
struct Code {
    text: String,
    expires_at: i64,
}

pub(super) struct Haven {
    /// Two tenants. Only the first allows SSO and social login, and only its service account may
    /// log in on behalf of users.
    organisations: [String; 2],
    people: Vec<Person>,
    factors: Vec<Factor>,
}

impl Scheme for Haven {
    fn set_up(scenario: &mut Scenario<'_>) -> Self {
        let organisations =
            [true, false].map(|on| scenario.create("account", json!({ "name": "Org", "sso": on, "social_login": on })));
        let mut haven = Self { organisations, people: Vec::new(), factors: Vec::new() };
        for (tenant, grants) in [(1, vec!["administrator"]), (0, vec!["administrator", "delegator"])] {
            let (org, factor) = (haven.organisations[tenant].clone(), haven.new_factor(false));
            let id = scenario.create("principal", json!({ "name": "robot", "tenant": org, "kind": "ServiceAccount" }));
            scenario.harness.step("set", "membership", json!({ "principal": id, "account": org, "roles": grants }));
            let key = json!({ "principal": id, "public_key": haven.factors[factor].public_key(), "kind": "Key", "name": "Key" });
            haven.factors[factor].id = text(&scenario.harness.step("add", "keys", key)["id"]);
            let claims = json!({ "principal": id, "org": org, "credential": haven.factors[factor].id });
            let template = KnownCredential {
                tenant,
                owner: haven.people.len(),
                grants,
                bound_to: Some(factor),
                ..KnownCredential::default()
            };
            let session = scenario.harness.step("start", "service_account", claims);
            scenario.record("service_account", &session["token"], YEAR, &template);
            haven.people.push(Person { tenant, kind: "ServiceAccount", factors: vec![factor], ..Person::default() });
        }
        let revoked_user = json!({ "name": "outcast", "tenant": haven.organisations[0], "kind": "EndUser" });
        scenario.harness.step("revoke", "principal", json!({ "id": scenario.create("principal", revoked_user) }));
        haven
    }

    fn run_operation(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        match scenario.input.below(32) {
            0..=2 => self.invite_employee(scenario),
            3 | 4 => self.invite_end_user(scenario),
            5..=7 => self.redeem_invitation(scenario),
            8..=10 => self.register(scenario),
            11..=15 => self.log_in(scenario),
            16 => self.log_in_as_token(scenario),
            17 | 18 => self.log_in_by_sso(scenario),
            19 => self.log_in_socially(scenario),
            20 | 21 => self.delegate(scenario),
            22 | 23 => self.make_personal_token(scenario),
            24 | 25 => self.end_personal_token(scenario),
            26 => Self::log_out(scenario),
            27..=30 => self.call_route(scenario),
            _ if scenario.input.one_in(4) => {
                scenario.exceed_rate_limit(&post("/auth/registration/init", json!({})), 60, "rate_limited")
            }
            _ if scenario.input.one_in(2) => {
                let body = json!({ "orgId": self.organisations[0], "username": "outcast" });
                scenario.expect(post("/auth/login/init", body), &[(true, "deactivated_user")]).map(drop)
            }
            _ => scenario.expect(post("/auth/login/init", json!({})), &[(true, "bad_request")]).map(drop),
        }
    }
}

impl Haven {
    fn find(&self, tenant: usize, name: &str) -> Option<usize> {
        self.people.iter().position(|person| person.tenant == tenant && person.name == name)
    }

    /// Picks a tenant and a user name, usually those of someone who was recently invited.
    fn choose_user(&self, scenario: &mut Scenario<'_>) -> (usize, &'static str) {
        let known = scenario
            .recent(self.people.len())
            .map(|position| &self.people[position])
            .filter(|_| !scenario.makes_mistake());
        let known =
            known.and_then(|person| Some((person.tenant, NAMES.into_iter().find(|name| *name == person.name)?)));
        known.unwrap_or_else(|| (scenario.input.below(2), scenario.input.pick(&NAMES)))
    }

    fn new_factor(&mut self, is_passkey: bool) -> usize {
        self.factors.push(Factor::new(self.factors.len(), is_passkey));
        self.factors.len() - 1
    }

    fn record_session(&self, scenario: &mut Scenario<'_>, owner: usize, reply: &serde_json::Value) {
        let id = format!("session {}", scenario.credentials.len());
        scenario.record(
            "user",
            &reply["token"],
            SESSION,
            &KnownCredential { id, tenant: self.people[owner].tenant, owner, ..KnownCredential::default() },
        );
    }

    fn call_route(&self, scenario: &mut Scenario<'_>) -> Option<()> {
        let credential = scenario.choose_or_corrupt(&CALLERS)?;
        let identity = scenario.expect(
            credential.as_bearer(Call::new("GET", "/wallets")),
            &[(!scenario.is_valid(&credential, &CALLERS), "bad_token")],
        )?;
        assert!(
            identity["tenant"] == self.organisations[credential.tenant] && identity["surface"] == credential.surface,
            "{identity}"
        );
        Some(())
    }

    /// The violation for a service account or personal access token at an endpoint that is only for
    /// users' sessions.
    fn non_user_violation(scenario: &Scenario<'_>, caller: &KnownCredential) -> Violation {
        (scenario.is_valid(caller, &CALLERS[1..]), "forbidden")
    }

    fn log_out(scenario: &mut Scenario<'_>) -> Option<()> {
        let (session, ends_all) = (scenario.choose_or_corrupt(&["user"])?, scenario.input.one_in(2));
        let call = Call::new("PUT", "/auth/logout").json(&json!({ "allSessions": ends_all }));
        if session.has(LOGIN) && scenario.is_valid(&session, &["personal_token"]) {
            scenario.expect(session.as_bearer(call), &[(ends_all, "unsupported")])?;
            scenario.mark_used(&session);
            return Some(());
        }
        scenario.expect(
            session.as_bearer(call),
            &[(!scenario.is_valid(&session, &CALLERS), "bad_token"), Self::non_user_violation(scenario, &session)],
        )?;
        for credential in scenario.credentials.iter_mut().filter(|credential| credential.surface == "user") {
            credential.is_revoked |= credential.id == session.id || (ends_all && credential.owner == session.owner);
        }
        Some(())
    }
}
