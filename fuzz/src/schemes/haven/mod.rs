//! Logins by key, passkey and outside provider, with a signed user action before each change.

mod actions;
mod enrolment;
mod factors;
mod logins;

use serde_json::json;

use self::factors::Factor;
use super::Scheme;
use super::play::{Fault, Pass, Play, post};
use crate::rig::{Call, text};

const CALLERS: [&str; 3] = ["user", "personal_token", "service_account"];
const NAMES: [&str; 3] = ["a@example.com", "b@example.com", "c@example.com"];
/// Marks a pass that a login by a token's key gave.
const LOGIN: &str = "login";
const SESSION: i64 = 6 * 3600;
const YEAR: i64 = 365 * 86_400;

#[derive(Default)]
struct Person {
    tenant: usize,
    name: String,
    kind: &'static str,
    /// Positions in [`Haven::factors`]. With two, both are needed.
    factors: Vec<usize>,
    is_linked: bool,
    invitation: Option<Code>,
    invited_until: i64,
}

impl Person {
    fn is_registered(&self) -> bool {
        self.is_linked || !self.factors.is_empty()
    }
}

struct Code {
    text: String,
    expires_at: i64,
}

pub(super) struct Haven {
    /// Only the first allows outside providers, and only its service account may delegate.
    organisations: [String; 2],
    people: Vec<Person>,
    factors: Vec<Factor>,
}

impl Scheme for Haven {
    fn set_up(play: &mut Play<'_>) -> Self {
        let organisations =
            [true, false].map(|on| play.create("account", json!({ "name": "Org", "sso": on, "social_login": on })));
        let mut haven = Self { organisations, people: Vec::new(), factors: Vec::new() };
        for (tenant, grants) in [(1, vec!["administrator"]), (0, vec!["administrator", "delegator"])] {
            let (org, factor) = (haven.organisations[tenant].clone(), haven.new_factor(false));
            let id = play.create("principal", json!({ "name": "robot", "tenant": org, "kind": "ServiceAccount" }));
            play.rig.step("set", "membership", json!({ "principal": id, "account": org, "roles": grants }));
            let key = json!({ "principal": id, "public_key": haven.factors[factor].public_key(), "kind": "Key", "name": "Key" });
            haven.factors[factor].id = text(&play.rig.step("add", "keys", key)["id"]);
            let claims = json!({ "principal": id, "org": org, "credential": haven.factors[factor].id });
            let like = Pass { tenant, holder: haven.people.len(), grants, tie: Some(factor), ..Pass::default() };
            let session = play.rig.step("start", "service_account", claims);
            play.keep("service_account", &session["token"], YEAR, &like);
            haven.people.push(Person { tenant, kind: "ServiceAccount", factors: vec![factor], ..Person::default() });
        }
        let outcast = json!({ "name": "outcast", "tenant": haven.organisations[0], "kind": "EndUser" });
        play.rig.step("revoke", "principal", json!({ "id": play.create("principal", outcast) }));
        haven
    }

    fn act(&mut self, play: &mut Play<'_>) -> Option<()> {
        match play.dice.below(32) {
            0..=2 => self.invite_employee(play),
            3 | 4 => self.invite_end_user(play),
            5..=7 => self.redeem_invitation(play),
            8..=10 => self.register(play),
            11..=15 => self.log_in(play),
            16 => self.log_in_as_token(play),
            17 | 18 => self.log_in_by_sso(play),
            19 => self.log_in_socially(play),
            20 | 21 => self.delegate(play),
            22 | 23 => self.make_personal_token(play),
            24 | 25 => self.end_personal_token(play),
            26 => Self::log_out(play),
            27..=30 => self.visit(play),
            _ if play.dice.one_in(4) => play.flood(&post("/auth/registration/init", json!({})), 60, "rate_limited"),
            _ if play.dice.one_in(2) => {
                let body = json!({ "orgId": self.organisations[0], "username": "outcast" });
                play.expect(post("/auth/login/init", body), &[(true, "deactivated_user")]).map(drop)
            }
            _ => play.expect(post("/auth/login/init", json!({})), &[(true, "bad_request")]).map(drop),
        }
    }
}

impl Haven {
    fn find(&self, tenant: usize, name: &str) -> Option<usize> {
        self.people.iter().position(|person| person.tenant == tenant && person.name == name)
    }

    /// A tenant and a name, most often of someone lately invited.
    fn someone(&self, play: &mut Play<'_>) -> (usize, &'static str) {
        let known = play.recent(self.people.len()).map(|position| &self.people[position]).filter(|_| !play.slips());
        let known =
            known.and_then(|person| Some((person.tenant, NAMES.into_iter().find(|name| *name == person.name)?)));
        known.unwrap_or_else(|| (play.dice.below(2), play.dice.pick(&NAMES)))
    }

    fn new_factor(&mut self, is_passkey: bool) -> usize {
        self.factors.push(Factor::new(self.factors.len(), is_passkey));
        self.factors.len() - 1
    }

    fn keep_session(&self, play: &mut Play<'_>, holder: usize, reply: &serde_json::Value) {
        let id = format!("session {}", play.passes.len());
        play.keep(
            "user",
            &reply["token"],
            SESSION,
            &Pass { id, tenant: self.people[holder].tenant, holder, ..Pass::default() },
        );
    }

    fn visit(&self, play: &mut Play<'_>) -> Option<()> {
        let pass = play.draw(&CALLERS)?;
        let identity = play
            .expect(pass.as_bearer(Call::new("GET", "/wallets")), &[(!play.is_good(&pass, &CALLERS), "bad_token")])?;
        assert!(
            identity["tenant"] == self.organisations[pass.tenant] && identity["surface"] == pass.surface,
            "{identity}"
        );
        Some(())
    }

    fn only_a_person(play: &Play<'_>, caller: &Pass) -> Fault {
        (play.is_good(caller, &CALLERS[1..]), "forbidden")
    }

    fn log_out(play: &mut Play<'_>) -> Option<()> {
        let (session, ends_all) = (play.draw(&["user"])?, play.dice.one_in(2));
        let call = Call::new("PUT", "/auth/logout").json(&json!({ "allSessions": ends_all }));
        if session.has(LOGIN) && play.is_good(&session, &["personal_token"]) {
            play.expect(session.as_bearer(call), &[(ends_all, "unsupported")])?;
            play.spend(&session);
            return Some(());
        }
        play.expect(
            session.as_bearer(call),
            &[(!play.is_good(&session, &CALLERS), "bad_token"), Self::only_a_person(play, &session)],
        )?;
        for pass in play.passes.iter_mut().filter(|pass| pass.surface == "user") {
            pass.is_revoked |= pass.id == session.id || (ends_all && pass.holder == session.holder);
        }
        Some(())
    }
}
