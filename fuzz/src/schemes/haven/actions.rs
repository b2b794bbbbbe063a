//! User actions, and the changes that need one.

use serde_json::{Value as Json, json};

use super::{CALLERS, Haven, LOGIN, YEAR};
use crate::rig::{Call, text};
use crate::schemes::play::{Fault, Pass, Play, post};

impl Haven {
    fn consent(&self, play: &mut Play<'_>, caller: &Pass, call: &Call, payload: &str) -> Option<String> {
        let factors = caller.tie.map_or_else(|| self.people[caller.holder].factors.clone(), |own| vec![own]);
        let asked = json!({ "userActionHttpMethod": call.method.as_str(), "userActionHttpPath": call.target, "userActionPayload": payload });
        let faults = [(!play.is_good(caller, &CALLERS), "bad_token"), (factors.is_empty(), "no_credential")];
        let offer = play.expect(caller.as_bearer(post("/auth/action/init", asked)), &faults)?;
        let call = caller.as_bearer(Call::new("POST", "/auth/action"));
        Some(text(&self.sign(play, call, &offer, &factors, caller.expires_at)?["userAction"]))
    }

    /// Sends a request that takes callers of `surfaces` and their user action, which is now and then not the right one.
    pub(super) fn act_as(
        &self,
        play: &mut Play<'_>,
        caller: &Pass,
        surfaces: &[&str],
        call: Call,
        faults: &[Fault],
    ) -> Option<Json> {
        let (payload, flaw) = (String::from_utf8(call.body.clone()).unwrap(), play.dice.below(24));
        let signer = if flaw == 20 { play.choose(&CALLERS)? } else { caller.clone() };
        let action = self.consent(play, &signer, &call, if flaw == 21 { "other" } else { &payload })?;
        let call = caller.as_bearer(if flaw == 22 { call } else { call.header("x-dfns-useraction", &action) });
        if flaw == 23 {
            play.wait(300);
        }
        let own = [
            (!play.is_good(caller, surfaces), "bad_token"),
            (flaw > 20 || (signer.holder, signer.surface) != (caller.holder, caller.surface), "bad_user_action"),
            (signer.tenant != caller.tenant, "forbidden"),
        ];
        let reply = play.expect(call.clone(), &[faults, &own].concat())?;
        if play.dice.one_in(4) {
            play.expect(call, &[(true, "spent_user_action")]);
        }
        Some(reply)
    }

    pub(super) fn delegate(&self, play: &mut Play<'_>) -> Option<()> {
        let (caller, (_, name)) = (play.draw(&["service_account"])?, self.someone(play));
        let holder = self.find(caller.tenant, name);
        let faults = [
            (
                !caller.has("delegator") || holder.is_some_and(|holder| self.people[holder].kind != "EndUser"),
                "forbidden",
            ),
            (holder.is_none(), "unknown_user"),
        ];
        let call = post("/auth/login/delegated", json!({ "username": name }));
        let reply = self.act_as(play, &caller, &["service_account"], call, &faults)?;
        self.keep_session(play, holder?, &reply);
        Some(())
    }

    pub(super) fn make_personal_token(&mut self, play: &mut Play<'_>) -> Option<()> {
        let (caller, factor) = (play.draw(&["user"])?, self.new_factor(false));
        let call = post("/auth/pats", json!({ "name": "Token", "publicKey": self.factors[factor].public_key() }));
        let made = self.act_as(play, &caller, &CALLERS, call, &[Self::only_a_person(play, &caller)])?;
        self.factors[factor].id = text(&made["credId"]);
        play.keep(
            "personal_token",
            &made["accessToken"],
            YEAR,
            &Pass { id: text(&made["tokenId"]), tie: Some(factor), ..caller },
        );
        Some(())
    }

    pub(super) fn end_personal_token(&self, play: &mut Play<'_>) -> Option<()> {
        let (caller, token) = (play.draw(&["user"])?, play.choose(&["personal_token"]).filter(|it| !it.has(LOGIN))?);
        let fault = (token.holder != caller.holder || !play.is_good(&token, &["personal_token"]), "not_found");
        let call = Call::new("DELETE", &format!("/auth/pats/{}", token.id));
        self.act_as(play, &caller, &CALLERS, call, &[fault, Self::only_a_person(play, &caller)])?;
        play.revoke(&token.id);
        Some(())
    }
}
