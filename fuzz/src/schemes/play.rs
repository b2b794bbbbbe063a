//! One series of operations: the engine, the credentials seen so far, and the check of each answer.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use serde_json::Value as Json;
use wicketgate_engine::Policy;
use wicketgate_engine::testing::Coverage;

use super::outside::{FailingStore, Web, setting};
use crate::dice::Dice;
use crate::rig::{Answer, Call, Rig, START, block_on, forged, text};

/// Whether a request breaks a rule, and that rule's error.
pub(super) type Fault = (bool, &'static str);

/// A credential as the model knows it.
#[derive(Clone, Debug, Default)]
pub(super) struct Pass {
    /// Empty for no credential at all.
    pub surface: &'static str,
    pub token: String,
    /// What it is revoked by. The tokens of one session share it.
    pub id: String,
    /// Positions in the scheme's own lists.
    pub tenant: usize,
    pub holder: usize,
    pub grants: Vec<&'static str>,
    /// The key or client application that it is tied to.
    pub tie: Option<usize>,
    pub expires_at: i64,
    pub is_revoked: bool,
    pub is_spent: bool,
}

impl Pass {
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

pub(super) struct Play<'a> {
    pub dice: Dice<'a>,
    pub rig: Rig,
    pub coverage: Coverage,
    pub passes: Vec<Pass>,
    /// In Unix seconds.
    pub now: i64,
    store: Arc<FailingStore>,
    /// When each window of a limit closes, and the requests in it.
    windows: HashMap<String, (i64, u32)>,
    history: Vec<String>,
}

impl<'a> Play<'a> {
    pub(super) fn new(policy: &Policy, mut dice: Dice<'a>) -> Self {
        let (store, capacity) = (Arc::new(FailingStore::default()), dice.pick(&[64, 0]));
        let rig = Rig::build(policy, |it| {
            it.environment(setting).http(Arc::new(Web)).store(store.clone()).cache_capacity(capacity)
        });
        let (rig, coverage) = (rig.unwrap(), Coverage::of(policy));
        block_on(rig.engine.maintain());
        Self {
            dice,
            rig,
            coverage,
            passes: Vec::new(),
            now: START,
            store,
            windows: HashMap::new(),
            history: Vec::new(),
        }
    }

    /// Whether to get something wrong.
    pub(super) fn slips(&mut self) -> bool {
        self.dice.one_in(8)
    }

    /// A position in a list, most often the last.
    pub(super) fn recent(&mut self, length: usize) -> Option<usize> {
        let back = if self.dice.one_in(2) { self.dice.below(length) } else { 0 };
        length.checked_sub(1 + back)
    }

    pub(super) fn wait(&mut self, seconds: i64) {
        self.history.push(format!("wait {seconds}s"));
        self.now += seconds;
        self.rig.advance(seconds);
        block_on(self.rig.engine.maintain());
        if self.dice.one_in(2) {
            block_on(self.rig.engine.sweep()).unwrap();
        }
    }

    /// Notes a credential that has just been issued.
    pub(super) fn keep(&mut self, surface: &'static str, token: &Json, lifetime: i64, like: &Pass) {
        let (token, expires_at) = (text(token), self.now.saturating_add(lifetime));
        self.passes.push(Pass { surface, token, expires_at, is_revoked: false, is_spent: false, ..like.clone() });
    }

    /// A credential of one of these surfaces, in whatever state, if there is any.
    pub(super) fn choose(&mut self, surfaces: &[&str]) -> Option<Pass> {
        let own: Vec<Pass> = self.passes.iter().filter(|pass| surfaces.contains(&pass.surface)).cloned().collect();
        Some(own[self.recent(own.len())?].clone())
    }

    /// The same, but now and then forged, absent or of any surface.
    pub(super) fn draw(&mut self, surfaces: &[&str]) -> Option<Pass> {
        let pass = self.choose(surfaces)?;
        Some(match self.dice.below(16) {
            13 => Pass { surface: "forged", token: forged(&pass.token), ..pass },
            14 => Pass::default(),
            15 => self.passes[self.dice.below(self.passes.len())].clone(),
            _ => pass,
        })
    }

    pub(super) fn is_good(&self, pass: &Pass, surfaces: &[&str]) -> bool {
        surfaces.contains(&pass.surface) && !pass.is_revoked && !pass.is_spent && self.now < pass.expires_at
    }

    pub(super) fn revoke(&mut self, id: &str) {
        self.passes.iter_mut().filter(|pass| pass.id == id).for_each(|pass| pass.is_revoked = true);
    }

    pub(super) fn spend(&mut self, spent: &Pass) {
        self.passes.iter_mut().filter(|pass| pass.token == spent.token).for_each(|pass| pass.is_spent = true);
    }

    /// Counts a request against a `limit` line.
    pub(super) fn exceeds(&mut self, most: u32, seconds: i64, key: String) -> bool {
        self.windows.retain(|_, (closes, _)| self.now < *closes);
        let (_, count) = self.windows.entry(key).or_insert((self.now + seconds, 0));
        *count += 1;
        *count > most
    }

    /// Each entry of the history has its own address, so only a flood meets a limit by address.
    fn send(&mut self, mut call: Call) -> Answer {
        call.ip = Ipv4Addr::from_bits(0xc612_0000 + self.history.len() as u32).into();
        call.target.insert_str(0, &self.rig.engine.policy().checked().base);
        let decision = block_on(self.rig.engine.decide(call.request()));
        self.coverage.record(&decision);
        decision.into()
    }

    /// Sends the request, holds the answer to the model, and gives its body if it passed.
    #[track_caller]
    pub(super) fn expect(&mut self, call: Call, faults: &[Fault]) -> Option<Json> {
        let errors: Vec<&str> = faults.iter().filter(|(is_broken, _)| *is_broken).map(|(_, error)| *error).collect();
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

    /// One address is refused from the request after the `most` that it may send.
    pub(super) fn flood(&mut self, call: &Call, most: u32, error: &'static str) -> Option<()> {
        for _ in 0..most {
            assert_ne!(self.send(call.clone()).status, 429);
        }
        self.expect(call.clone(), &[(true, error)]).map(drop)
    }

    /// A request that needs the store, while that is down.
    pub(super) fn during_outage(&mut self, call: Call, error: &'static str) -> Option<()> {
        self.store.is_down.store(true, Ordering::Relaxed);
        let answer = self.expect(call, &[(true, error)]);
        self.store.is_down.store(false, Ordering::Relaxed);
        answer.map(drop)
    }

    /// Runs a step as an operator, and gives the id of what it made.
    pub(super) fn create(&self, target: &str, arguments: Json) -> String {
        text(&self.rig.step("create", target, arguments)["id"])
    }
}

pub(super) fn post(path: &str, body: Json) -> Call {
    Call::new("POST", path).json(&body)
}
