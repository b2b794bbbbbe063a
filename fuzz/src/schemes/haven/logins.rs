//! The `schemes` target's operations for logging in to Haven: by key or passkey, by a personal
//! access token's key, by SSO and by social login.

use serde_json::json;

use super::{Haven, LOGIN, NAMES, Person, SESSION};
use crate::harness::{Call, forged, text};
use crate::schemes::mocks::{AUDIENCE, SITE, id_token, parameter};
use crate::schemes::scenario::{KnownCredential, Scenario, post};

impl Haven {
    pub(super) fn log_in(&self, scenario: &mut Scenario<'_>) -> Option<()> {
        let (tenant, name) = self.choose_user(scenario);
        let owner = self.find(tenant, name);
        let factors = owner.map_or(&[][..], |owner| &self.people[owner].factors);
        let mut body = json!({ "orgId": self.organisations[tenant], "username": name });
        let mut is_guess = false;
        if scenario.input.one_in(4) {
            let is_over = scenario.exceeds(5, 600, body.to_string());
            scenario.expect(post("/auth/login/code", body.clone()), &[(is_over, "rate_limited")])?;
            let mail = owner.map(|_| scenario.harness.step("receive", "login_mail", json!({ "to": name })));
            is_guess = scenario.input.one_in(3);
            body["loginCode"] = mail.filter(|_| !is_guess).map_or(json!("0000"), |mail| mail["code"].clone());
        }
        let violations =
            [(owner.is_none(), "unknown_user"), (factors.is_empty(), "no_credential"), (is_guess, "bad_login_code")];
        let offer = scenario.expect(post("/auth/login/init", body.clone()), &violations)?;
        if body.get("loginCode").is_some() {
            scenario.expect(post("/auth/login/init", body), &[(true, "bad_login_code")]);
        }
        let reply = self.sign(scenario, Call::new("POST", "/auth/login"), &offer, factors, i64::MAX)?;
        self.record_session(scenario, owner?, &reply);
        Some(())
    }

    /// Logs in with a personal access token's key. The session shares the token's id, because
    /// revoking the token also ends the session.
    pub(super) fn log_in_as_token(&self, scenario: &mut Scenario<'_>) -> Option<()> {
        let token = scenario
            .choose(&["personal_token"])
            .filter(|it| scenario.is_valid(it, &["personal_token"]) && it.expires_at > scenario.now + 2 * SESSION)?;
        let body = json!({ "orgId": self.organisations[token.tenant], "username": self.people[token.owner].name });
        let offer = scenario.expect(post("/auth/login/init", body), &[])?;
        let reply = self.sign(scenario, Call::new("POST", "/auth/login"), &offer, &[token.bound_to?], i64::MAX)?;
        scenario.record("personal_token", &reply["token"], SESSION, &KnownCredential { grants: vec![LOGIN], ..token });
        Some(())
    }

    pub(super) fn log_in_by_sso(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        let ((tenant, name), mistake) = (self.choose_user(scenario), scenario.input.below(10));
        let client = if mistake == 5 { "other" } else { AUDIENCE };
        let redirect = format!("{SITE}/{}", if mistake == 6 { "other" } else { "sso" });
        let body = json!({ "orgId": self.organisations[tenant], "clientId": client, "redirectUri": redirect });
        let violations = [(tenant != 0, "method_disabled"), (mistake == 5 || mistake == 6, "bad_client")];
        let url = text(&scenario.expect(post("/auth/login/sso/init", body), &violations)?["ssoRedirectUrl"]);
        let query = url.split_once('?').unwrap().1;
        let nonce = if mistake == 7 { "other".to_owned() } else { parameter(query, "nonce") };
        let token =
            id_token(name, scenario.now, json!({ "nonce": nonce, "email": name, "email_verified": mistake != 9 }));
        let code = if mistake == 8 { forged(&token) } else { token };
        let call = post("/auth/login/sso", json!({ "code": code, "state": parameter(query, "state") }));
        let owner = self.find(tenant, name).filter(|owner| {
            let person = &self.people[*owner];
            person.is_linked || (person.kind == "CustomerEmployee" && !person.is_registered() && mistake != 9)
        });
        let person = owner.map(|owner| &self.people[owner]);
        let violations = [
            (mistake == 7 || mistake == 8, "provider_refused"),
            (owner.is_none(), "unknown_user"),
            (person.is_some_and(|it| !it.is_linked && it.invited_until <= scenario.now), "expired_registration_code"),
        ];
        let reply = scenario.expect(call.clone(), &violations);
        scenario.expect(call, &[(true, "bad_state")]);
        self.record_session(scenario, owner?, &reply?);
        self.people[owner?].is_linked = true;
        Some(())
    }

    pub(super) fn log_in_socially(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        let (tenant, is_for_another) = (usize::from(scenario.makes_mistake()), scenario.makes_mistake());
        // The issuer, subject and email may equal those of an employee's SSO login. The two must
        // still be different users.
        let (name, mark) = (scenario.input.pick(&NAMES), scenario.input.pick(&["aud", "azp"]));
        let audience = if is_for_another { "other" } else { AUDIENCE };
        let token = id_token(name, scenario.now, json!({ mark: audience, "email": name, "email_verified": true }));
        let body = json!({ "socialLoginProviderKind": "Oidc", "idToken": token, "orgId": self.organisations[tenant] });
        let reply = scenario.expect(
            post("/auth/login/social", body),
            &[(tenant != 0, "method_disabled"), (is_for_another, "provider_refused")],
        )?;
        let name = format!("social {name}");
        if self.find(0, &name).is_none() {
            self.people.push(Person { name: name.clone(), kind: "EndUser", ..Person::default() });
        }
        self.record_session(scenario, self.find(0, &name)?, &reply);
        Some(())
    }
}
