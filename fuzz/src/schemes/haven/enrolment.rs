//! The `schemes` target's operations for enrolling a Haven user: sending an invitation, redeeming
//! its code, and registering keys or passkeys.

use serde_json::{Value as Json, json};

use super::{CALLERS, Code, Haven, NAMES, Person};
use crate::harness::text;
use crate::schemes::scenario::{KnownCredential, Scenario, Violation, post};

impl Haven {
    /// The violation for inviting a name that is taken. A user of the same kind who never finished
    /// registering may be invited again.
    fn conflict(&self, tenant: usize, name: &str, kind: &str) -> Violation {
        let known = self.find(tenant, name).map(|owner| &self.people[owner]);
        (known.is_some_and(|person| person.kind != kind || person.is_registered()), "conflict")
    }

    fn find_or_add(&mut self, tenant: usize, name: &str, kind: &'static str) -> usize {
        self.find(tenant, name).unwrap_or_else(|| {
            self.people.push(Person { tenant, name: name.to_owned(), kind, ..Person::default() });
            self.people.len() - 1
        })
    }

    pub(super) fn invite_employee(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        let surfaces = if scenario.makes_mistake() { &CALLERS[..] } else { &["service_account"] };
        let (caller, name, needs_sso) =
            (scenario.choose_or_corrupt(surfaces)?, scenario.input.pick(&NAMES), scenario.makes_mistake());
        let violations = [
            (!caller.has("administrator"), "forbidden"),
            (needs_sso, "unsupported"),
            self.conflict(caller.tenant, name, "CustomerEmployee"),
        ];
        let call =
            post("/auth/users", json!({ "email": name, "kind": "CustomerEmployee", "isSSORequired": needs_sso }));
        self.send_with_user_action(scenario, &caller, &CALLERS, call, &violations)?;
        let code = text(&scenario.harness.step("receive", "invitation_mail", json!({ "to": name }))["code"]);
        let owner = self.find_or_add(caller.tenant, name, "CustomerEmployee");
        let expires_at = scenario.now + 7 * 86_400;
        self.people[owner].invitation = Some(Code { text: code, expires_at });
        self.people[owner].invited_until = expires_at;
        if scenario.input.one_in(16) {
            scenario.wait(7 * 86_400);
        }
        scenario.input.one_in(2).then(|| self.redeem_invitation(scenario))?
    }

    pub(super) fn invite_end_user(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        let (caller, name) = (scenario.choose_or_corrupt(&["service_account"])?, scenario.input.pick(&NAMES));
        let violations = [(!caller.has("delegator"), "forbidden"), self.conflict(caller.tenant, name, "EndUser")];
        let call = post("/auth/registration/delegated", json!({ "email": name, "kind": "EndUser" }));
        let reply = self.send_with_user_action(scenario, &caller, &["service_account"], call, &violations)?;
        let owner = self.find_or_add(caller.tenant, name, "EndUser");
        self.begin_registration(scenario, owner, &reply)
    }

    pub(super) fn redeem_invitation(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        let ((tenant, name), is_guess) = (self.choose_user(scenario), scenario.makes_mistake());
        let owner = self.find(tenant, name);
        let code = owner.and_then(|owner| self.people[owner].invitation.as_ref());
        let sent = code.filter(|_| !is_guess).map_or("0000", |code| &code.text);
        let body = json!({ "orgId": self.organisations[tenant], "username": name, "registrationCode": sent });
        let age = code.map(|code| scenario.now - code.expires_at);
        // A week after a code expires, the server deletes it and treats it as unknown.
        let violations = [
            (is_guess || code.is_none() || age >= Some(7 * 86_400), "bad_registration_code"),
            (owner.is_some_and(|owner| self.people[owner].is_registered()), "bad_registration_code"),
            (age >= Some(0), "expired_registration_code"),
        ];
        let call = post("/auth/registration/init", body);
        let reply = scenario.expect(call.clone(), &violations)?;
        self.people[owner?].invitation = None;
        scenario.expect(call, &[(true, "bad_registration_code")]);
        self.begin_registration(scenario, owner?, &reply)
    }

    /// Records a temporary registration token, with its challenge in the `id` field, and usually
    /// goes on to register.
    fn begin_registration(&mut self, scenario: &mut Scenario<'_>, owner: usize, reply: &Json) -> Option<()> {
        let template = KnownCredential {
            id: text(&reply["challenge"]),
            tenant: self.people[owner].tenant,
            owner,
            ..KnownCredential::default()
        };
        scenario.record("registration", &reply["temporaryAuthenticationToken"], 300, &template);
        (!scenario.makes_mistake()).then(|| self.register(scenario))?
    }

    pub(super) fn register(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        let (credential, is_for_another) = (scenario.choose_or_corrupt(&["registration"])?, scenario.makes_mistake());
        let factors = scenario.input.several(1, 2, |input| self.new_factor(input.one_in(2)));
        let challenge = if is_for_another { &"0".repeat(64) } else { &credential.id };
        let offers: Vec<Json> = factors.iter().map(|factor| self.factors[*factor].enrol(challenge)).collect();
        let call = post(
            "/auth/registration",
            json!({ "firstFactorCredential": offers[0], "secondFactorCredential": offers.get(1) }),
        );
        let is_genuine = credential.surface == "registration" && scenario.now < credential.expires_at;
        let violations = [
            (!is_genuine, "bad_token"),
            (is_genuine && scenario.exceeds(30, 60, credential.owner.to_string()), "rate_limited"),
            (credential.is_used, "bad_challenge"),
            (self.people[credential.owner].is_registered(), "conflict"),
            (is_for_another, "bad_signature"),
        ];
        scenario.expect(credential.as_bearer(call), &violations)?;
        scenario.mark_used(&credential);
        self.people[credential.owner].factors = factors;
        scenario.input.one_in(2).then(|| self.log_in(scenario))?
    }
}
