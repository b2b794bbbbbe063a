//! Haven's user actions, and the operations of the `schemes` target that need one. A user action is
//! a single-use token that proves that the caller signed one request's method, path and body.

use serde_json::{Value as Json, json};

use super::{CALLERS, Haven, LOGIN, YEAR};
use crate::harness::{Call, text};
use crate::schemes::scenario::{KnownCredential, Scenario, Violation, post};

impl Haven {
    /// Gets a user action for this request by signing a challenge with the caller's factors.
    fn sign_user_action(
        &self,
        scenario: &mut Scenario<'_>,
        caller: &KnownCredential,
        call: &Call,
        payload: &str,
    ) -> Option<String> {
        let factors = caller.bound_to.map_or_else(|| self.people[caller.owner].factors.clone(), |own| vec![own]);
        let asked = json!({ "userActionHttpMethod": call.method.as_str(), "userActionHttpPath": call.target, "userActionPayload": payload });
        let violations = [(!scenario.is_valid(caller, &CALLERS), "bad_token"), (factors.is_empty(), "no_credential")];
        let offer = scenario.expect(caller.as_bearer(post("/auth/action/init", asked)), &violations)?;
        let call = caller.as_bearer(Call::new("POST", "/auth/action"));
        Some(text(&self.sign(scenario, call, &offer, &factors, caller.expires_at)?["userAction"]))
    }

    /// Sends a request to an endpoint that accepts callers of `surfaces`. The user action is
    /// sometimes signed by someone else, made for another body, missing, expired or replayed.
    pub(super) fn send_with_user_action(
        &self,
        scenario: &mut Scenario<'_>,
        caller: &KnownCredential,
        surfaces: &[&str],
        call: Call,
        violations: &[Violation],
    ) -> Option<Json> {
        let (payload, mistake) = (String::from_utf8(call.body.clone()).unwrap(), scenario.input.below(24));
        let signer = if mistake == 20 { scenario.choose(&CALLERS)? } else { caller.clone() };
        let action = self.sign_user_action(scenario, &signer, &call, if mistake == 21 { "other" } else { &payload })?;
        let call = caller.as_bearer(if mistake == 22 { call } else { call.header("x-dfns-useraction", &action) });
        if mistake == 23 {
            scenario.wait(300);
        }
        let own = [
            (!scenario.is_valid(caller, surfaces), "bad_token"),
            (mistake > 20 || (signer.owner, signer.surface) != (caller.owner, caller.surface), "bad_user_action"),
            (signer.tenant != caller.tenant, "forbidden"),
        ];
        let reply = scenario.expect(call.clone(), &[violations, &own].concat())?;
        if scenario.input.one_in(4) {
            scenario.expect(call, &[(true, "spent_user_action")]);
        }
        Some(reply)
    }

    /// Has a service account log in on behalf of an end user.
    pub(super) fn delegate(&self, scenario: &mut Scenario<'_>) -> Option<()> {
        let (caller, (_, name)) = (scenario.choose_or_corrupt(&["service_account"])?, self.choose_user(scenario));
        let owner = self.find(caller.tenant, name);
        let violations = [
            (!caller.has("delegator") || owner.is_some_and(|owner| self.people[owner].kind != "EndUser"), "forbidden"),
            (owner.is_none(), "unknown_user"),
        ];
        let call = post("/auth/login/delegated", json!({ "username": name }));
        let reply = self.send_with_user_action(scenario, &caller, &["service_account"], call, &violations)?;
        self.record_session(scenario, owner?, &reply);
        Some(())
    }

    pub(super) fn make_personal_token(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        let (caller, factor) = (scenario.choose_or_corrupt(&["user"])?, self.new_factor(false));
        let call = post("/auth/pats", json!({ "name": "Token", "publicKey": self.factors[factor].public_key() }));
        let made = self.send_with_user_action(
            scenario,
            &caller,
            &CALLERS,
            call,
            &[Self::non_user_violation(scenario, &caller)],
        )?;
        self.factors[factor].id = text(&made["credId"]);
        scenario.record(
            "personal_token",
            &made["accessToken"],
            YEAR,
            &KnownCredential { id: text(&made["tokenId"]), bound_to: Some(factor), ..caller },
        );
        Some(())
    }

    pub(super) fn end_personal_token(&self, scenario: &mut Scenario<'_>) -> Option<()> {
        let (caller, token) =
            (scenario.choose_or_corrupt(&["user"])?, scenario.choose(&["personal_token"]).filter(|it| !it.has(LOGIN))?);
        let violation = (token.owner != caller.owner || !scenario.is_valid(&token, &["personal_token"]), "not_found");
        let call = Call::new("DELETE", &format!("/auth/pats/{}", token.id));
        self.send_with_user_action(
            scenario,
            &caller,
            &CALLERS,
            call,
            &[violation, Self::non_user_violation(scenario, &caller)],
        )?;
        scenario.revoke(&token.id);
        Some(())
    }
}
