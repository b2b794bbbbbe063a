//! From an invitation to a registered credential.

use serde_json::{Value as Json, json};

use super::{CALLERS, Code, Haven, NAMES, Person};
use crate::rig::text;
use crate::schemes::play::{Fault, Pass, Play, post};

impl Haven {
    /// Someone who never finished registering may be invited again.
    fn conflict(&self, tenant: usize, name: &str, kind: &str) -> Fault {
        let known = self.find(tenant, name).map(|holder| &self.people[holder]);
        (known.is_some_and(|person| person.kind != kind || person.is_registered()), "conflict")
    }

    fn find_or_add(&mut self, tenant: usize, name: &str, kind: &'static str) -> usize {
        self.find(tenant, name).unwrap_or_else(|| {
            self.people.push(Person { tenant, name: name.to_owned(), kind, ..Person::default() });
            self.people.len() - 1
        })
    }

    pub(super) fn invite_employee(&mut self, play: &mut Play<'_>) -> Option<()> {
        let surfaces = if play.slips() { &CALLERS[..] } else { &["service_account"] };
        let (caller, name, needs_sso) = (play.draw(surfaces)?, play.dice.pick(&NAMES), play.slips());
        let faults = [
            (!caller.has("administrator"), "forbidden"),
            (needs_sso, "unsupported"),
            self.conflict(caller.tenant, name, "CustomerEmployee"),
        ];
        let call =
            post("/auth/users", json!({ "email": name, "kind": "CustomerEmployee", "isSSORequired": needs_sso }));
        self.act_as(play, &caller, &CALLERS, call, &faults)?;
        let code = text(&play.rig.step("receive", "invitation_mail", json!({ "to": name }))["code"]);
        let holder = self.find_or_add(caller.tenant, name, "CustomerEmployee");
        let expires_at = play.now + 7 * 86_400;
        self.people[holder].invitation = Some(Code { text: code, expires_at });
        self.people[holder].invited_until = expires_at;
        if play.dice.one_in(16) {
            play.wait(7 * 86_400);
        }
        play.dice.one_in(2).then(|| self.redeem_invitation(play))?
    }

    pub(super) fn invite_end_user(&mut self, play: &mut Play<'_>) -> Option<()> {
        let (caller, name) = (play.draw(&["service_account"])?, play.dice.pick(&NAMES));
        let faults = [(!caller.has("delegator"), "forbidden"), self.conflict(caller.tenant, name, "EndUser")];
        let call = post("/auth/registration/delegated", json!({ "email": name, "kind": "EndUser" }));
        let reply = self.act_as(play, &caller, &["service_account"], call, &faults)?;
        let holder = self.find_or_add(caller.tenant, name, "EndUser");
        self.begin_registration(play, holder, &reply)
    }

    pub(super) fn redeem_invitation(&mut self, play: &mut Play<'_>) -> Option<()> {
        let ((tenant, name), is_guess) = (self.someone(play), play.slips());
        let holder = self.find(tenant, name);
        let code = holder.and_then(|holder| self.people[holder].invitation.as_ref());
        let sent = code.filter(|_| !is_guess).map_or("0000", |code| &code.text);
        let body = json!({ "orgId": self.organisations[tenant], "username": name, "registrationCode": sent });
        let age = code.map(|code| play.now - code.expires_at);
        // A code is forgotten a week after it expires.
        let faults = [
            (is_guess || code.is_none() || age >= Some(7 * 86_400), "bad_registration_code"),
            (holder.is_some_and(|holder| self.people[holder].is_registered()), "bad_registration_code"),
            (age >= Some(0), "expired_registration_code"),
        ];
        let call = post("/auth/registration/init", body);
        let reply = play.expect(call.clone(), &faults)?;
        self.people[holder?].invitation = None;
        play.expect(call, &[(true, "bad_registration_code")]);
        self.begin_registration(play, holder?, &reply)
    }

    /// The pass's id is its challenge.
    fn begin_registration(&mut self, play: &mut Play<'_>, holder: usize, reply: &Json) -> Option<()> {
        let like =
            Pass { id: text(&reply["challenge"]), tenant: self.people[holder].tenant, holder, ..Pass::default() };
        play.keep("registration", &reply["temporaryAuthenticationToken"], 300, &like);
        (!play.slips()).then(|| self.register(play))?
    }

    pub(super) fn register(&mut self, play: &mut Play<'_>) -> Option<()> {
        let (pass, is_for_another) = (play.draw(&["registration"])?, play.slips());
        let factors = play.dice.several(1, 2, |dice| self.new_factor(dice.one_in(2)));
        let challenge = if is_for_another { &"0".repeat(64) } else { &pass.id };
        let offers: Vec<Json> = factors.iter().map(|factor| self.factors[*factor].enrol(challenge)).collect();
        let call = post(
            "/auth/registration",
            json!({ "firstFactorCredential": offers[0], "secondFactorCredential": offers.get(1) }),
        );
        let is_genuine = pass.surface == "registration" && play.now < pass.expires_at;
        let faults = [
            (!is_genuine, "bad_token"),
            (is_genuine && play.exceeds(30, 60, pass.holder.to_string()), "rate_limited"),
            (pass.is_spent, "bad_challenge"),
            (self.people[pass.holder].is_registered(), "conflict"),
            (is_for_another, "bad_signature"),
        ];
        play.expect(pass.as_bearer(call), &faults)?;
        play.spend(&pass);
        self.people[pass.holder].factors = factors;
        play.dice.one_in(2).then(|| self.log_in(play))?
    }
}
