//! The ways to a session.

use serde_json::json;

use super::{Haven, LOGIN, NAMES, Person, SESSION};
use crate::rig::{Call, forged, text};
use crate::schemes::outside::{AUDIENCE, SITE, id_token, parameter};
use crate::schemes::play::{Pass, Play, post};

impl Haven {
    pub(super) fn log_in(&self, play: &mut Play<'_>) -> Option<()> {
        let (tenant, name) = self.someone(play);
        let holder = self.find(tenant, name);
        let factors = holder.map_or(&[][..], |holder| &self.people[holder].factors);
        let mut body = json!({ "orgId": self.organisations[tenant], "username": name });
        let mut is_guess = false;
        if play.dice.one_in(4) {
            let is_over = play.exceeds(5, 600, body.to_string());
            play.expect(post("/auth/login/code", body.clone()), &[(is_over, "rate_limited")])?;
            let mail = holder.map(|_| play.rig.step("receive", "login_mail", json!({ "to": name })));
            is_guess = play.dice.one_in(3);
            body["loginCode"] = mail.filter(|_| !is_guess).map_or(json!("0000"), |mail| mail["code"].clone());
        }
        let faults =
            [(holder.is_none(), "unknown_user"), (factors.is_empty(), "no_credential"), (is_guess, "bad_login_code")];
        let offer = play.expect(post("/auth/login/init", body.clone()), &faults)?;
        if body.get("loginCode").is_some() {
            play.expect(post("/auth/login/init", body), &[(true, "bad_login_code")]);
        }
        let reply = self.sign(play, Call::new("POST", "/auth/login"), &offer, factors, i64::MAX)?;
        self.keep_session(play, holder?, &reply);
        Some(())
    }

    /// The login shares the token's id, since it ends with the token.
    pub(super) fn log_in_as_token(&self, play: &mut Play<'_>) -> Option<()> {
        let token = play
            .choose(&["personal_token"])
            .filter(|it| play.is_good(it, &["personal_token"]) && it.expires_at > play.now + 2 * SESSION)?;
        let body = json!({ "orgId": self.organisations[token.tenant], "username": self.people[token.holder].name });
        let offer = play.expect(post("/auth/login/init", body), &[])?;
        let reply = self.sign(play, Call::new("POST", "/auth/login"), &offer, &[token.tie?], i64::MAX)?;
        play.keep("personal_token", &reply["token"], SESSION, &Pass { grants: vec![LOGIN], ..token });
        Some(())
    }

    pub(super) fn log_in_by_sso(&mut self, play: &mut Play<'_>) -> Option<()> {
        let ((tenant, name), flaw) = (self.someone(play), play.dice.below(10));
        let client = if flaw == 5 { "other" } else { AUDIENCE };
        let redirect = format!("{SITE}/{}", if flaw == 6 { "other" } else { "sso" });
        let body = json!({ "orgId": self.organisations[tenant], "clientId": client, "redirectUri": redirect });
        let faults = [(tenant != 0, "method_disabled"), (flaw == 5 || flaw == 6, "bad_client")];
        let url = text(&play.expect(post("/auth/login/sso/init", body), &faults)?["ssoRedirectUrl"]);
        let query = url.split_once('?').unwrap().1;
        let nonce = if flaw == 7 { "other".to_owned() } else { parameter(query, "nonce") };
        let token = id_token(name, play.now, json!({ "nonce": nonce, "email": name, "email_verified": flaw != 9 }));
        let code = if flaw == 8 { forged(&token) } else { token };
        let call = post("/auth/login/sso", json!({ "code": code, "state": parameter(query, "state") }));
        let holder = self.find(tenant, name).filter(|holder| {
            let person = &self.people[*holder];
            person.is_linked || (person.kind == "CustomerEmployee" && !person.is_registered() && flaw != 9)
        });
        let person = holder.map(|holder| &self.people[holder]);
        let faults = [
            (flaw == 7 || flaw == 8, "provider_refused"),
            (holder.is_none(), "unknown_user"),
            (person.is_some_and(|it| !it.is_linked && it.invited_until <= play.now), "expired_registration_code"),
        ];
        let reply = play.expect(call.clone(), &faults);
        play.expect(call, &[(true, "bad_state")]);
        self.keep_session(play, holder?, &reply?);
        self.people[holder?].is_linked = true;
        Some(())
    }

    pub(super) fn log_in_socially(&mut self, play: &mut Play<'_>) -> Option<()> {
        let (tenant, is_for_another) = (usize::from(play.slips()), play.slips());
        // The issuer, subject and email may be those of an employee's SSO.
        let (name, mark) = (play.dice.pick(&NAMES), play.dice.pick(&["aud", "azp"]));
        let party = if is_for_another { "other" } else { AUDIENCE };
        let token = id_token(name, play.now, json!({ mark: party, "email": name, "email_verified": true }));
        let body = json!({ "socialLoginProviderKind": "Oidc", "idToken": token, "orgId": self.organisations[tenant] });
        let reply = play.expect(
            post("/auth/login/social", body),
            &[(tenant != 0, "method_disabled"), (is_for_another, "provider_refused")],
        )?;
        let name = format!("social {name}");
        if self.find(0, &name).is_none() {
            self.people.push(Person { name: name.clone(), kind: "EndUser", ..Person::default() });
        }
        self.keep_session(play, self.find(0, &name)?, &reply);
        Some(())
    }
}
