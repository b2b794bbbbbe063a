//! The operations that issue a credential or derive one from another. The engine must refuse
//! exactly those that the model refuses.

use serde_json::{Value as Json, json};

use super::model::{Actor, Event, Issuer, MAX_TIES, MINUTE, Status, Terms};
use super::plain_key::PlainKey;
use super::{Held, PRINCIPALS, Run, name_of};
use crate::harness::{Call, text};

impl Run<'_> {
    pub(super) fn start_session(&mut self) {
        let issuer = self.input.pick(&[Issuer::User, Issuer::Portal, Issuer::User, Issuer::Console]);
        let (mut principal, mut account) = self.member();
        let mut terms = Terms { issuer, grants: self.grants(issuer.fields()), ..Terms::default() };
        if self.input.one_in(3) {
            terms.parent = self.source();
        }
        if let Some(parent) = terms.parent.filter(|_| !self.input.one_in(8)) {
            let parent = &self.model.credentials[parent];
            principal = parent.terms.principal.unwrap_or(principal);
            let home = self.model.principals[principal].primary.or(self.model.principals[principal].tenant);
            account = self.input.pick(&[parent.account, parent.account, home, None]).unwrap_or(account);
            if parent.terms.issuer.is_session() && self.input.one_in(2) {
                (terms.issuer, terms.grants) = (parent.terms.issuer, parent.terms.grants);
            }
        }
        terms.principal = Some(principal);
        terms.account = (!self.input.one_in(6)).then_some(account);
        terms.role_limit = self.input.one_in(3).then(|| self.roles());
        terms.depends_on = self.dependency();
        match self.input.below(10) {
            4 | 5 => terms.actor = Some(Actor::Principal(self.input.below(PRINCIPALS))),
            6 => terms.actor = self.source().map(Actor::Credential),
            7 => terms.actor = Some(Actor::Text),
            8 | 9 => self.choose_caller(&mut terms),
            _ => terms.lifetime = self.input.one_in(4).then_some(20 * MINUTE),
        }
        self.issue(&terms);
    }

    /// Has a flow start the session, usually with the flow's caller or its credential as the actor.
    fn choose_caller(&mut self, terms: &mut Terms) {
        let Some(caller) = self.credential(|it| !it.terms.issuer.is_one_time() && it.terms.max_uses.is_none()) else {
            return;
        };
        let calling = &self.model.credentials[caller];
        let account = self.held[caller].selected.filter(|_| self.input.one_in(2)).or(calling.account);
        let actor = calling.terms.principal.and_then(|principal| match self.input.below(8) {
            3 => None,
            4 | 5 if calling.actor.is_some() => calling.actor,
            6 | 7 => Some(Actor::Credential(caller)),
            _ => Some(Actor::Principal(principal)),
        });
        // The flow starts only sessions of `user`, which has no claims.
        *terms = Terms {
            issuer: Issuer::User,
            grants: Default::default(),
            caller: account.map(|account| (caller, account)),
            actor,
            ..terms.clone()
        };
    }

    pub(super) fn issue_key(&mut self) {
        let issuer = self.input.pick(&Issuer::KEYS);
        let (principal, account) = self.member();
        let terms = Terms {
            issuer,
            principal: (!self.input.one_in(5)).then_some(principal),
            account: Some(account),
            grants: self.grants(issuer.fields()),
            lifetime: self.input.one_in(4).then_some(20 * MINUTE),
            max_uses: self.input.pick(&[None, None, None, None, None, None, Some(1), Some(3)]),
            depends_on: self.dependency(),
            ..Terms::default()
        };
        self.issue(&terms);
    }

    pub(super) fn issue_one_time(&mut self) {
        let (issuer, principal) = (self.input.pick(&Issuer::ONE_TIME), Some(self.input.below(PRINCIPALS)));
        let terms = Terms { issuer, principal, depends_on: self.dependency(), ..Terms::default() };
        self.issue(&terms);
    }

    /// Issues keys that each depend on the one before, until that must be refused.
    pub(super) fn issue_chain(&mut self) {
        let mut terms = Terms { issuer: Issuer::RoleKey, account: Some(0), max_uses: Some(1), ..Terms::default() };
        terms.depends_on = self.source();
        for _ in 0..=MAX_TIES + 1 {
            let next = self.held.len();
            self.issue(&terms);
            if self.held.len() == next {
                self.outcomes.insert("chain: refused".to_owned());
                return;
            }
            terms.depends_on = Some(next);
        }
    }

    /// Gives `actor` the id of each key or session that is over, whose record may be gone by now.
    pub(super) fn name_ended_actors(&mut self) {
        let Some(principal) = self.model.principals.iter().position(|it| !it.revoked) else { return };
        for credential in 0..self.held.len() {
            if !self.issuer_of(credential).is_one_time() && self.model.status(credential) > Status::Paused {
                let actor = Some(Actor::Credential(credential));
                self.issue(&Terms { principal: Some(principal), actor, ..Terms::default() });
            }
        }
    }

    fn dependency(&mut self) -> Option<usize> {
        if self.input.one_in(4) { self.source() } else { None }
    }

    fn issue(&mut self, terms: &Terms) {
        let verb = match terms.issuer {
            Issuer::Challenge => "challenge",
            Issuer::Invitation => "invite",
            issuer if issuer.is_session() => "start",
            _ => "issue",
        };
        let arguments = self.arguments(terms);
        let result = match terms.caller {
            None => self.step(verb, terms.issuer.name(), arguments),
            Some((caller, account)) => {
                self.observe(self.replica, caller, Some(account));
                let call = Call::new("POST", "/start").bearer(&self.held[caller].token).json(&arguments);
                self.run_flow(&call.header("x-account", &self.account_ids[account]))
            }
        };
        let issued = self.model.issue(terms);
        self.history.push(format!("credential {issued:?} from {terms:?}"));
        self.compare(if terms.caller.is_some() { "start in a flow" } else { verb }, issued.is_some(), &result);
        if let Ok(result) = result {
            self.keep(&result);
        }
    }

    fn arguments(&self, terms: &Terms) -> Json {
        let duration = if terms.issuer.is_key() { "lifetime" } else { "max_age" };
        let optional = [
            ("principal", terms.principal.map(|it| json!(self.principal_ids[it]))),
            ("account", terms.account.map(|it| json!(self.account_ids[it]))),
            ("roles", terms.role_limit.map(|it| json!(it.names()))),
            (duration, terms.lifetime.map(|it| json!(format!("{it}ms")))),
            ("max_uses", terms.max_uses.map(|it| json!(it))),
            ("parent", terms.parent.map(|it| json!(self.held[it].id))),
            ("actor", terms.actor.map(|it| json!(self.actor_id(it)))),
            ("depends_on", terms.depends_on.map(|it| json!(self.held[it].id))),
        ];
        let grants = terms.issuer.fields().iter().map(|(name, held)| (*name, json!((terms.grants & *held).names())));
        optional.into_iter().filter_map(|(name, value)| Some((name, value?))).chain(grants).collect()
    }

    fn run_flow(&self, call: &Call) -> Result<Json, String> {
        let answer = self.engines.send(self.replica, call);
        if answer.passed() { Ok(answer.body) } else { Err(format!("{}: {:?}", answer.reason, answer.detail)) }
    }

    /// Keeps the credential that the model has just added, and tries it on every account.
    fn keep(&mut self, issued: &Json) {
        let credential = self.held.len();
        self.held.push(Held {
            id: issued["id"].as_str().unwrap_or_default().to_owned(),
            token: text(["token", "code", "text"].iter().find_map(|field| issued.get(field)).unwrap()),
            refresh_token: issued.get("refresh_token").map(text),
            ..Held::default()
        });
        let terms = &self.model.credentials[credential].terms;
        if terms.issuer == Issuer::Challenge {
            let (principal, public_key) = (&self.principal_ids[terms.principal.unwrap()], PlainKey::new(credential));
            let id = format!("key-{credential}");
            let key = json!({ "principal": principal, "public_key": public_key.public_pem(), "id": id });
            self.step("add", "passkeys", key).unwrap();
        } else if self.is_reusable(credential) {
            self.request_every_account(credential);
        }
    }

    pub(super) fn rotate(&mut self) {
        let Some(key) = self.credential(|it| it.terms.issuer.is_key()) else { return };
        let overlap = self.input.pick(&[0, 5 * MINUTE]);
        let account = &self.account_ids[self.model.credentials[key].account.unwrap()];
        let arguments = json!({ "id": self.held[key].id, "account": account, "overlap": format!("{overlap}ms") });
        let result = self.step("rotate", self.issuer_of(key).name(), arguments);
        let before = self.statuses();
        let issued = self.model.rotate(key, overlap);
        self.history.push(format!("credential {issued:?} from rotating {key} with an overlap of {overlap} ms"));
        self.compare(if overlap == 0 { "rotate" } else { "rotate with overlap" }, issued.is_some(), &result);
        if let Ok(result) = result {
            self.keep(&result);
        }
        self.check_after("Rotate", &before);
    }

    pub(super) fn refresh(&mut self) {
        let Some(session) = self.credential(|it| matches!(it.terms.issuer, Issuer::User | Issuer::Portal)) else {
            return;
        };
        // The manual does not say whether reuse ends a session that is paused, or whether an
        // expired token counts as reused. A token exchanged in this instant has not expired.
        let reusable = self.held[session].used_refresh_token.clone().filter(|(_, when)| *when == self.model.now);
        match reusable.filter(|_| self.model.status(session) == Status::Works) {
            None => self.exchange_refresh_token(session),
            Some((token, _)) => {
                self.history.push(format!("reuse the refresh token of {session}"));
                let result = self.step("refresh", self.issuer_of(session).name(), json!({ "token": token }));
                self.compare("reuse of a refresh token", false, &result);
                let before = self.statuses();
                self.model.apply(Event::End { credential: session });
                self.check_after("Reuse", &before);
            }
        }
    }

    pub(super) fn exchange_refresh_token(&mut self, session: usize) {
        let Some(token) = self.held[session].refresh_token.clone() else { return };
        self.history.push(format!("refresh {session}"));
        let result = self.step("refresh", self.issuer_of(session).name(), json!({ "token": token }));
        let must_succeed = self.model.refresh(session);
        self.compare("refresh", must_succeed, &result);
        if let Ok(tokens) = result {
            let held = &mut self.held[session];
            (held.token, held.refresh_token) = (text(&tokens["token"]), Some(text(&tokens["refresh_token"])));
            held.used_refresh_token = Some((token, self.model.now));
            self.request(self.replica, session, None);
        }
    }

    /// One flow changes a name and issues a code, in either order. The code must work.
    pub(super) fn rename_and_send_code(&mut self) {
        let (principal, name, code_first) = (self.input.below(PRINCIPALS), self.input.below(2), self.input.one_in(2));
        let id = &self.principal_ids[principal];
        let body = json!({ "principal": id, "name": name_of(principal, name), "code_first": code_first });
        let result = self.run_flow(&Call::new("POST", "/rename").json(&body));
        self.model.apply(Event::Rename { principal, name });
        let terms = Terms { issuer: Issuer::Code, principal: Some(principal), ..Terms::default() };
        let issued = if self.model.principals[principal].revoked { None } else { self.model.issue(&terms) };
        self.history.push(format!("credential {issued:?} from a flow that gives {principal} the name {name}"));
        self.compare("rename in a flow", issued.is_some(), &result);
        if result.is_ok() {
            self.keep(&self.step("receive", "mail", json!({ "to": "inbox@example.com" })).unwrap());
        }
    }
}
