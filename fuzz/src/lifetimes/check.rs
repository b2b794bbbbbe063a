//! The operations that use a credential, and the comparison of each answer with the model's.

use serde_json::json;

use super::engines::Replica;
use super::model::{Access, Actor, Credential, Grants, Issuer, Status};
use super::plain_key::PlainKey;
use super::{ACCOUNTS, Run};
use crate::harness::{Answer, Call, text};

/// How long a change may take to reach another process, in milliseconds.
const STALENESS_BOUND: i64 = 750;

/// A request that a replica allowed after reading the store, and so may have cached.
pub(super) struct Observation {
    request: (Replica, usize, Option<usize>),
    access: Access,
    at: i64,
    /// Whether another process has changed the right answer, and this replica's process has not.
    may_be_stale: bool,
}

/// The status of a credential, and the grants that it holds on its own account.
pub(super) type Snapshot = (Status, Option<Grants>);

impl Run<'_> {
    pub(super) fn statuses(&self) -> Vec<Snapshot> {
        let grants = |it| self.is_reusable(it).then(|| self.model.access(it, None)).flatten().map(|it| it.grants);
        (0..self.held.len()).map(|it| (self.model.status(it), grants(it))).collect()
    }

    /// Whether a credential can be tried without using it up.
    pub(super) fn is_reusable(&self, credential: usize) -> bool {
        let terms = &self.model.credentials[credential].terms;
        !terms.issuer.is_one_time() && terms.max_uses.is_none()
    }

    /// Checks the credentials after an event. Those that it changed are tried on every replica.
    /// The others that are still alive are tried on one, which also fills that replica's cache.
    pub(super) fn check_after(&mut self, event: &str, before: &[Snapshot]) {
        self.note_changes(event == "Wait" || event == "Reload");
        let witness = self.input.pick(&Replica::ALL);
        for (credential, (before, after)) in before.iter().zip(self.statuses()).enumerate() {
            let has_changed = *before != after;
            if has_changed {
                let change = if before.0 == after.0 { "Changed".to_owned() } else { format!("{:?}", after.0) };
                self.outcomes.insert(format!("{event}: {} {change}", describe(&self.model.credentials[credential])));
            }
            if !self.is_reusable(credential) {
                // Such a credential is not consumed by a use that fails.
                if has_changed && after.0 != Status::Works {
                    self.use_fully(credential);
                }
                continue;
            }
            let is_alive = after.0 <= Status::Paused;
            for replica in Replica::ALL {
                if has_changed || (replica == witness && is_alive) || self.is_cached(replica, credential) {
                    self.request(replica, credential, None);
                    if let Some(selected) = self.held[credential].selected {
                        self.request(replica, credential, Some(selected));
                    }
                }
            }
        }
    }

    fn is_cached(&self, replica: Replica, credential: usize) -> bool {
        self.observations.iter().any(|it| it.may_be_stale && (it.request.0, it.request.1) == (replica, credential))
    }

    /// Decides which earlier answers a replica may still give. One whose right answer was changed
    /// by the replica's own process, or by the clock, must never be given again.
    fn note_changes(&mut self, reaches_every_process: bool) {
        let Self { model, observations, replica: writer, .. } = self;
        observations.retain_mut(|it| {
            let (replica, credential, selected) = it.request;
            if !it.may_be_stale && model.access(credential, selected) != Some(it.access) {
                if reaches_every_process || replica.process() == writer.process() {
                    return false;
                }
                it.may_be_stale = true;
            }
            model.now - it.at < STALENESS_BOUND
        });
    }

    /// Records that a replica has verified a credential, for a route or for a flow.
    pub(super) fn observe(&mut self, replica: Replica, credential: usize, selected: Option<usize>) {
        let Some(access) = self.model.access(credential, selected) else { return };
        let (request, at) = ((replica, credential, selected), self.model.now);
        let is_new = !self.observations.iter().any(|it| (it.request, it.access, it.at) == (request, access, at));
        if is_new && replica != Replica::Uncached && self.is_reusable(credential) {
            self.observations.push(Observation { request, access, at, may_be_stale: false });
        }
    }

    /// Sends a request to the route, with `selected` in the account header.
    pub(super) fn request(&mut self, replica: Replica, credential: usize, selected: Option<usize>) -> bool {
        let mut call = Call::new("GET", "/identity").bearer(&self.held[credential].token);
        if let Some(account) = selected {
            call = call.header("x-account", &self.account_ids[account]);
        }
        let answer = self.engines.send(replica, &call);
        let (actual, expected) = (self.access_in(&answer), self.model.access(credential, selected));
        if let Some(access) = actual {
            self.check_fields(credential, &answer, access.grants);
        }
        let request = (replica, credential, selected);
        let outcome = if actual == expected {
            self.observe(replica, credential, selected);
            answer.reason
        } else {
            let is_stale = |it: &Observation| it.may_be_stale && it.request == request && Some(it.access) == actual;
            assert!(
                self.observations.iter().any(is_stale),
                "credential {credential} selecting {selected:?} on {replica:?}\n   model: {expected:?}\n  \
                 engine: {actual:?}, {} {:?}",
                answer.reason,
                answer.detail,
            );
            "stale"
        };
        self.outcomes.insert(format!("request: {outcome}"));
        if actual.is_some() {
            self.model.count_use(credential);
        }
        actual.is_some()
    }

    /// Checks that the identity's fields show each issued grant that is `held`, and none that is not.
    fn check_fields(&self, credential: usize, answer: &Answer, held: Grants) {
        let terms = &self.model.credentials[credential].terms;
        for (field, kind) in terms.issuer.fields() {
            let list = answer.body["credentials"][terms.issuer.name()][field].as_array().unwrap();
            let shown = Grants::named(list.iter().map(|name| name.as_str().unwrap()));
            assert!(
                held.contains(shown) && shown.contains(terms.grants & *kind & held),
                "credential {credential} holds {held:?}, but its field `{field}` shows {shown:?}",
            );
        }
    }

    /// Reads the identity headers of an allowed request.
    fn access_in(&self, answer: &Answer) -> Option<Access> {
        let header = |name: &str| answer.headers.get(name).map(|value| value.to_str().unwrap());
        let account = |name| self.account_ids.iter().position(|id| Some(&**id) == header(name)).unwrap();
        let actor = |id: &str| {
            let principals = (0..self.principal_ids.len()).map(Actor::Principal);
            let mut all = principals.chain((0..self.held.len()).map(Actor::Credential)).chain([Actor::Text]);
            all.find(|actor| self.actor_id(*actor) == id).unwrap()
        };
        let lists = ["x-auth-roles", "x-auth-scopes", "x-auth-permissions"].into_iter().filter_map(header);
        answer.passed().then(|| Access {
            account: account("x-auth-account"),
            tenant: account("x-auth-tenant"),
            actor: header("x-auth-actor").map(actor),
            grants: Grants::named(lists.flat_map(|list| list.split(' '))),
        })
    }

    pub(super) fn request_every_account(&mut self, credential: usize) {
        self.request(self.replica, credential, None);
        // The last account stands for those that have no record.
        let accounts = (0..ACCOUNTS).chain([self.account_ids.len() - 1]);
        let mut others: Vec<usize> = accounts.filter(|it| self.request(self.replica, credential, Some(*it))).collect();
        others.retain(|it| Some(*it) != self.model.credentials[credential].account);
        if !others.is_empty() {
            self.held[credential].selected = Some(self.input.pick(&others));
        }
    }

    /// Uses a credential in the way that it is meant for, even if that consumes it.
    pub(super) fn use_fully(&mut self, credential: usize) {
        self.history.push(format!("use {credential}"));
        let (held, terms) = (&self.held[credential], &self.model.credentials[credential].terms);
        let (issuer, principal) = (terms.issuer, terms.principal.map(|it| &self.principal_ids[it]));
        let (step, verb, arguments) = match issuer {
            Issuer::Code => ("verify a code", "verify", json!({ "principal": principal, "code": held.token })),
            Issuer::Challenge => {
                let signature = PlainKey::new(credential).sign(&held.token);
                let answer =
                    json!({ "id": format!("key-{credential}"), "message": held.token, "signature": signature });
                ("verify a challenge", "verify", json!({ "challenge": held.id, "answers": [answer] }))
            }
            Issuer::Invitation => {
                let key = PlainKey::new(credential);
                let (public_key, signature) = (key.public_pem(), key.sign(&held.token));
                let offer = json!({ "public_key": public_key, "message": held.token, "signature": signature });
                ("enrol", "enrol", json!({ "challenge": held.id, "principal": principal, "credentials": [offer] }))
            }
            _ if issuer.is_key() && self.input.one_in(2) => ("verify a key", "verify", json!({ "token": held.token })),
            _ if self.is_reusable(credential) => return self.request_every_account(credential),
            _ => {
                self.request(self.replica, credential, None);
                return;
            }
        };
        let result = self.step(verb, issuer.name(), arguments);
        let works = self.model.status(credential) == Status::Works && !self.model.is_used_up(credential);
        self.compare(step, works, &result);
        if works {
            self.model.count_use(credential);
        }
    }

    /// Ends a run by using every credential, so that none has wrongly ended or come back unnoticed.
    pub(super) fn use_everything(&mut self) {
        self.replica = Replica::Uncached;
        for credential in 0..self.held.len() {
            if self.is_reusable(credential) {
                self.request(self.replica, credential, self.held[credential].selected);
            } else {
                self.use_fully(credential);
            }
            self.exchange_refresh_token(credential);
        }
    }

    /// Lists a principal's sessions or an account's keys.
    pub(super) fn list(&mut self) {
        let Some(chosen) = self.source() else { return };
        let Credential { terms, account, .. } = self.model.credentials[chosen].clone();
        self.history.push(format!("list the credentials beside {chosen}"));
        let is_key = terms.issuer.is_key();
        let arguments = if is_key {
            json!({ "account": self.account_ids[account.unwrap()] })
        } else {
            json!({ "principal": self.principal_ids[terms.principal.unwrap()] })
        };
        let listed = self.step("list", terms.issuer.name(), arguments).unwrap();
        let listed: Vec<String> = listed.as_array().unwrap().iter().map(|it| text(&it["id"])).collect();
        for (credential, it) in self.model.credentials.iter().enumerate() {
            let has_same_owner = if is_key { it.account == account } else { it.terms.principal == terms.principal };
            let status = self.model.status(credential);
            // The manual does not say whether a key that has expired or is used up is listed.
            if is_key && (status == Status::Expired || self.model.is_used_up(credential)) {
                continue;
            }
            let expected = it.terms.issuer == terms.issuer && has_same_owner && status <= Status::Paused;
            assert_eq!(listed.contains(&self.held[credential].id), expected, "listing {credential}, which {status:?}");
        }
        self.outcomes.insert(format!("list: {}", if listed.is_empty() { "empty" } else { "some" }));
    }
}

/// The column of the manual's table that a credential belongs to.
fn describe(credential: &Credential) -> &'static str {
    let terms = &credential.terms;
    match terms.issuer {
        Issuer::Code => "code",
        Issuer::Challenge | Issuer::Invitation => "challenge",
        _ if terms.depends_on.is_some() => "dependent",
        issuer if issuer.is_key() => "key",
        _ if terms.parent.is_some() => "child",
        _ if terms.actor.is_some() => "session with an actor",
        _ => "session",
    }
}
