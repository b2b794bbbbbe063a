//! The state that all four oracles of the `schemes` target share: the engine, the clock and the
//! credentials issued so far. [`Scenario::expect`] sends each request and checks the engine's
//! decision against the oracle's prediction.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use serde_json::Value as Json;
use wicketgate_engine::Policy;
use wicketgate_engine::testing::Coverage;

use super::mocks::{FailingStore, MockHttp, setting};
use crate::harness::{Answer, Call, Harness, START, block_on, forged, text};
use crate::input::FuzzInput;

/// Whether a request violates a rule, and the error code that the policy gives for that rule.
pub(super) type Violation = (bool, &'static str);

/// The oracle's record of a credential. The default value stands for sending no credential.
#[derive(Clone, Debug, Default)]
pub(super) struct KnownCredential {
    /// The name of the surface, or `refresh` or `forged`. It is empty for no credential.
    pub surface: &'static str,
    pub token: String,
    /// The id that revokes the credential. All tokens of one session share it.
    pub id: String,
    /// The tenant's position in the scheme's own list.
    pub tenant: usize,
    /// The user's position in the scheme's own list.
    pub owner: usize,
    pub grants: Vec<&'static str>,
    /// The position of the client key that the credential is bound to.
    pub bound_to: Option<usize>,
    pub expires_at: i64,
    pub is_revoked: bool,
    /// Whether a single-use credential has been used.
    pub is_used: bool,
}

impl KnownCredential {
    pub(super) fn is_absent(&self) -> bool {
        self.surface.is_empty()
    }

    pub(super) fn has(&self, grant: &str) -> bool {
        self.grants.contains(&grant)
    }

    pub(super) fn as_bearer(&self, call: Call) -> Call {
        if self.is_absent() { call } else { call.bearer(&self.token) }
    }

    pub(super) fn in_header(&self, name: &str, call: Call) -> Call {
        if self.is_absent() { call } else { call.header(name, &self.token) }
    }
}

/// One sequence of operations on one policy.
pub(super) struct Scenario<'a> {
    pub input: FuzzInput<'a>,
    pub harness: Harness,
    pub coverage: Coverage,
    pub credentials: Vec<KnownCredential>,
    /// The current time, in Unix seconds.
    pub now: i64,
    store: Arc<FailingStore>,
    /// For each rate-limit key, when its window closes and how many requests the window holds.
    windows: HashMap<String, (i64, u32)>,
    /// The operations so far, for the message of a failed assertion.
    history: Vec<String>,
}

impl<'a> Scenario<'a> {
    pub(super) fn new(policy: &Policy, mut input: FuzzInput<'a>) -> Self {
        let (store, capacity) = (Arc::new(FailingStore::default()), input.pick(&[64, 0]));
        let harness = Harness::build(policy, |it| {
            it.environment(setting).http(Arc::new(MockHttp)).store(store.clone()).cache_capacity(capacity)
        });
        let (harness, coverage) = (harness.unwrap(), Coverage::of(policy));
        block_on(harness.engine.maintain());
        Self {
            input,
            harness,
            coverage,
            credentials: Vec::new(),
            now: START,
            store,
            windows: HashMap::new(),
            history: Vec::new(),
        }
    }

    /// Decides whether the simulated client should get something wrong.
    pub(super) fn makes_mistake(&mut self) -> bool {
        self.input.one_in(8)
    }

    /// Picks a position in a list, favouring the last. Returns `None` if the list is empty.
    pub(super) fn recent(&mut self, length: usize) -> Option<usize> {
        let back = if self.input.one_in(2) { self.input.below(length) } else { 0 };
        length.checked_sub(1 + back)
    }

    /// Advances the clock, and sometimes sweeps expired records from the store.
    pub(super) fn wait(&mut self, seconds: i64) {
        self.history.push(format!("wait {seconds}s"));
        self.now += seconds;
        self.harness.advance(seconds);
        block_on(self.harness.engine.maintain());
        if self.input.one_in(2) {
            block_on(self.harness.engine.sweep()).unwrap();
        }
    }

    /// Records a newly issued credential, copying its other fields from `template`.
    pub(super) fn record(&mut self, surface: &'static str, token: &Json, lifetime: i64, template: &KnownCredential) {
        let (token, expires_at) = (text(token), self.now.saturating_add(lifetime));
        self.credentials.push(KnownCredential {
            surface,
            token,
            expires_at,
            is_revoked: false,
            is_used: false,
            ..template.clone()
        });
    }

    /// Picks a credential of one of these surfaces. It may be expired, revoked or used.
    pub(super) fn choose(&mut self, surfaces: &[&str]) -> Option<KnownCredential> {
        let own: Vec<KnownCredential> =
            self.credentials.iter().filter(|credential| surfaces.contains(&credential.surface)).cloned().collect();
        Some(own[self.recent(own.len())?].clone())
    }

    /// Like [`choose`](Self::choose), but sometimes returns a forged credential, no credential, or
    /// a credential of any surface.
    pub(super) fn choose_or_corrupt(&mut self, surfaces: &[&str]) -> Option<KnownCredential> {
        let credential = self.choose(surfaces)?;
        Some(match self.input.below(16) {
            13 => KnownCredential { surface: "forged", token: forged(&credential.token), ..credential },
            14 => KnownCredential::default(),
            15 => self.credentials[self.input.below(self.credentials.len())].clone(),
            _ => credential,
        })
    }

    /// Whether one of these surfaces should accept the credential at the current time.
    pub(super) fn is_valid(&self, credential: &KnownCredential, surfaces: &[&str]) -> bool {
        surfaces.contains(&credential.surface)
            && !credential.is_revoked
            && !credential.is_used
            && self.now < credential.expires_at
    }

    pub(super) fn revoke(&mut self, id: &str) {
        self.credentials
            .iter_mut()
            .filter(|credential| credential.id == id)
            .for_each(|credential| credential.is_revoked = true);
    }

    pub(super) fn mark_used(&mut self, used: &KnownCredential) {
        self.credentials
            .iter_mut()
            .filter(|credential| credential.token == used.token)
            .for_each(|credential| credential.is_used = true);
    }

    /// Counts a request against a rate limit of `most` per `seconds`, and returns whether it is
    /// over.
    pub(super) fn exceeds(&mut self, most: u32, seconds: i64, key: String) -> bool {
        self.windows.retain(|_, (closes, _)| self.now < *closes);
        let (_, count) = self.windows.entry(key).or_insert((self.now + seconds, 0));
        *count += 1;
        *count > most
    }

    /// Sends a request from an IP address that changes with each entry in the history, so that only
    /// [`exceed_rate_limit`](Self::exceed_rate_limit) reaches a per-address limit.
    fn send(&mut self, mut call: Call) -> Answer {
        call.ip = Ipv4Addr::from_bits(0xc612_0000 + self.history.len() as u32).into();
        call.target.insert_str(0, &self.harness.engine.policy().checked().base);
        let decision = block_on(self.harness.engine.decide(call.request()));
        self.coverage.record(&decision);
        decision.into()
    }

    /// Sends a request, and asserts that it succeeds if nothing is violated and otherwise gets the
    /// error of one of the violations. Returns the body if the request succeeded.
    #[track_caller]
    pub(super) fn expect(&mut self, call: Call, violations: &[Violation]) -> Option<Json> {
        let errors: Vec<&str> =
            violations.iter().filter(|(is_broken, _)| *is_broken).map(|(_, error)| *error).collect();
        let answer = self.send(call.clone());
        self.history.push(format!(
            "{} {} => {}",
            call.method,
            call.target,
            answer.error.as_deref().unwrap_or("passed")
        ));
        let is_right = answer.error.as_deref().map_or(errors.is_empty(), |error| errors.contains(&error));
        assert!(is_right, "{}\nexpected {errors:?} for {call:?}\ngot {answer:?}", self.history.join("\n"));
        answer.passed().then_some(answer.body)
    }

    /// Asserts that one address can send `most` requests, and that the next gets `error`.
    pub(super) fn exceed_rate_limit(&mut self, call: &Call, most: u32, error: &'static str) -> Option<()> {
        for _ in 0..most {
            assert_ne!(self.send(call.clone()).status, 429);
        }
        self.expect(call.clone(), &[(true, error)]).map(drop)
    }

    /// Sends a request while the store is down, and asserts that it gets `error`.
    pub(super) fn during_outage(&mut self, call: Call, error: &'static str) -> Option<()> {
        self.store.is_down.store(true, Ordering::Relaxed);
        let answer = self.expect(call, &[(true, error)]);
        self.store.is_down.store(false, Ordering::Relaxed);
        answer.map(drop)
    }

    /// Runs a `create` step as an operator, and returns the new record's id.
    pub(super) fn create(&self, target: &str, arguments: Json) -> String {
        text(&self.harness.step("create", target, arguments)["id"])
    }
}

pub(super) fn post(path: &str, body: Json) -> Call {
    Call::new("POST", path).json(&body)
}
