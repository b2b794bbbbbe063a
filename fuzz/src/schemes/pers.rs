//! A provider's token exchanged under a project key, for sessions that may be bound to a DPoP key.

use std::sync::LazyLock;

use serde_json::json;
use wicketgate_protocols::dpop;
use wicketgate_protocols::jose::{Algorithm, SigningKey};

use super::Scheme;
use super::outside::{ISSUER, id_token};
use super::play::{Fault, Pass, Play, post};
use crate::jws::KEYS;
use crate::rig::{Call, PUBLIC_URL, forged, text};

/// Those whom the provider knows, with the role and the accounts of their memberships in each tenant.
const PEOPLE: [(&str, &str, &[usize]); 4] =
    [("guest", "user", &[]), ("owner", "business", &[1]), ("manager", "admin", &[0]), ("magnate", "business", &[1, 2])];
/// The one of them to whom campaigns are delegated.
const CAMPAIGNER: usize = 3;
/// Each route, with who may use it under a project key, and whether an admin needs none.
const ROUTES: [(&str, &str, &[&str], bool); 6] = [
    ("GET", "/campaigns", &["user", "business", "admin", "former member"], true),
    ("GET", "/users/me", &["user"], false),
    ("GET", "/businesses/me", &["business"], false),
    ("PUT", "/tenants/me", &["admin"], true),
    ("POST", "/campaigns", &["business", "admin"], true),
    ("POST", "/files/entity-storage-url", &["user", "business", "admin"], true),
];

static CLIENTS: LazyLock<[SigningKey; 2]> = LazyLock::new(|| {
    [&KEYS[0], &KEYS[1]].map(|key| SigningKey::from_pem(Algorithm::from_name(key.name).unwrap(), &key.secret).unwrap())
});

struct Tenant {
    /// Its own, then its two businesses'.
    accounts: [String; 3],
    principals: [String; 4],
    has_lost_role: [bool; 4],
}

#[derive(Clone, Copy, PartialEq)]
enum Proof {
    Sound,
    Absent,
    OfOtherKey,
    Stale,
    ForOtherPath,
    ForOtherMethod,
    ForOtherToken,
}

pub(super) struct Pers {
    tenants: [Tenant; 2],
    proofs: usize,
}

impl Scheme for Pers {
    fn set_up(play: &mut Play<'_>) -> Self {
        let tenants = [0, 1].map(|tenant| {
            let root = play.create("account", json!({ "name": "Tenant" }));
            let business = || play.create("account", json!({ "name": "Business", "parent": root }));
            let accounts = [root.clone(), business(), business()];
            let principals = PEOPLE.map(|(name, role, held)| {
                let id = play.create("principal", json!({ "tenant": root }));
                // A guest is a newcomer at first.
                if !held.is_empty() {
                    play.create("link", json!({ "issuer": ISSUER, "subject": name, "principal": id }));
                }
                let roles = if name == PEOPLE[CAMPAIGNER].0 { vec![role, "campaigner"] } else { vec![role] };
                for account in held {
                    play.rig.step(
                        "set",
                        "membership",
                        json!({ "principal": id, "account": accounts[*account], "roles": roles }),
                    );
                }
                id
            });
            let outcast = play.create("principal", json!({ "tenant": root }));
            play.create("link", json!({ "issuer": ISSUER, "subject": "outcast", "principal": outcast }));
            play.rig.step("revoke", "principal", json!({ "id": outcast }));
            issue_key(play, tenant, &root);
            Tenant { accounts, principals, has_lost_role: [false; 4] }
        });
        Self { tenants, proofs: 0 }
    }

    fn act(&mut self, play: &mut Play<'_>) -> Option<()> {
        match play.dice.below(24) {
            0..=5 => self.exchange(play),
            6..=10 => self.refresh(play),
            11..=20 => self.visit(play),
            21 if play.dice.one_in(2) => {
                let key = play.choose(&["project"])?;
                play.rig.step("revoke", "project", json!({ "id": key.id }));
                play.revoke(&key.id);
                issue_key(play, key.tenant, &self.tenants[key.tenant].accounts[0]);
                Some(())
            }
            21 => self.take_role_away(play),
            _ => match play.dice.below(8) {
                0 => {
                    let key = play.choose(&["project"])?;
                    let call = post("/auth/token", json!({ "authToken": id_token("outcast", play.now, json!({})) }));
                    let faults = [key_faults(play, &key, &key)[0], (true, "USER_NOT_FOUND")];
                    play.expect(key.in_header("x-project-key", call), &faults).map(drop)
                }
                1 => play.expect(Call::new("GET", "/.well-known/jwks.json"), &[]).map(drop),
                2 | 3 => play.expect(Call::new("GET", "/users"), &[(true, "NOT_FOUND")]).map(drop),
                4 => play.expect(post("/auth/refresh", json!({})), &[(true, "VALIDATION_ERROR")]).map(drop),
                5 | 6 => {
                    let call = Call::new("GET", "/campaigns").header("x-project-key", &"0".repeat(64));
                    play.during_outage(call, "SERVICE_UNAVAILABLE")
                }
                _ => play.flood(&post("/auth/refresh", json!({})), 1200, "RATE_LIMIT_EXCEEDED"),
            },
        }
    }
}

fn issue_key(play: &mut Play<'_>, tenant: usize, account: &str) {
    let mode = play.dice.pick(&["mainnet", "testnet"]);
    let key = play.rig.step("issue", "project", json!({ "account": account, "mode": mode }));
    play.keep("project", &key["token"], i64::MAX, &Pass { id: text(&key["id"]), tenant, ..Pass::default() });
}

/// Mostly a key of the same tenant.
fn project_key_for(play: &mut Play<'_>, token: &Pass) -> Option<Pass> {
    match play.dice.below(4) {
        0 | 1 => play.passes.iter().rfind(|key| key.surface == "project" && key.tenant == token.tenant).cloned(),
        2 => play.draw(&["project"]),
        _ => Some(Pass::default()),
    }
}

fn key_faults(play: &Play<'_>, key: &Pass, token: &Pass) -> [Fault; 2] {
    [
        (!key.is_absent() && !play.is_good(key, &["project"]), "INVALID_PROJECT_KEY"),
        (!key.is_absent() && !token.is_absent() && key.tenant != token.tenant, "TENANT_MISMATCH"),
    ]
}

fn proof_for(play: &mut Play<'_>, token: &Pass) -> Proof {
    use Proof::{Absent, ForOtherMethod, ForOtherPath, ForOtherToken, OfOtherKey, Sound, Stale};
    let flaws = [Absent, OfOtherKey, Stale, ForOtherPath, ForOtherMethod, ForOtherToken];
    if token.tie.is_some() && play.dice.one_in(4) { play.dice.pick(&flaws) } else { Sound }
}

impl Pers {
    fn prove(&mut self, call: Call, client: Option<usize>, access_token: Option<&str>, proof: Proof, now: i64) -> Call {
        let Some(client) = client.filter(|_| proof != Proof::Absent) else { return call };
        self.proofs += 1;
        let request = dpop::Request {
            method: if proof == Proof::ForOtherMethod { "PATCH" } else { call.method.as_str() },
            url: &format!("{PUBLIC_URL}/v2{}", if proof == Proof::ForOtherPath { "/other" } else { &call.target }),
            access_token: if proof == Proof::ForOtherToken { Some("other") } else { access_token },
            now: if proof == Proof::Stale { now - 76 } else { now },
        };
        let key = &CLIENTS[client ^ usize::from(proof == Proof::OfOtherKey)];
        let signed = dpop::sign_proof(key, &request, &self.proofs.to_string(), None).unwrap();
        call.header("dpop", &signed)
    }

    fn has_lost_role(&self, token: &Pass) -> bool {
        (token.has("business") || token.has("admin")) && self.tenants[token.tenant].has_lost_role[token.holder]
    }

    fn exchange(&mut self, play: &mut Play<'_>) -> Option<()> {
        let (key, holder, tie) =
            (play.draw(&["project"])?, play.dice.below(4), play.dice.pick(&[None, Some(0), Some(1)]));
        let ((name, own_role, held), tenant) = (PEOPLE[holder], &self.tenants[key.tenant]);
        let role = if play.slips() { play.dice.pick(&["user", "business", "admin"]) } else { own_role };
        let (business, flaw) =
            (play.dice.pick(&[None, Some(1), None, Some(2)]), play.slips().then(|| play.dice.below(4)));
        let claims = [json!({}), json!({ "aud": "other" }), json!({ "iss": "other" }), json!({ "exp": play.now - 5 })];
        let token = id_token(name, play.now, claims[flaw.unwrap_or(0)].clone());
        let body = json!({
            "authToken": if flaw == Some(0) { forged(&token) } else { token },
            "authType": if role == "admin" { "tenant" } else { role },
            "context": { "businessId": business.map(|account| &tenant.accounts[account]) },
        });
        let is_member = role == own_role && !tenant.has_lost_role[holder];
        let faults = [
            (key.is_absent(), "PROJECT_KEY_REQUIRED"),
            key_faults(play, &key, &key)[0],
            (flaw.is_some(), "INVALID_AUTH_TOKEN"),
            (role != "user" && !is_member, "MEMBERSHIP_REQUIRED"),
            (role == "business" && business.is_some_and(|account| !held.contains(&account)), "MEMBERSHIP_REQUIRED"),
            (role == "business" && business.is_none() && held.len() > 1, "MULTIPLE_CONTEXT_SELECTION_REQUIRED"),
        ];
        let call =
            self.prove(key.in_header("x-project-key", post("/auth/token", body)), tie, None, Proof::Sound, play.now);
        let reply = play.expect(call.clone(), &faults)?;
        assert!(held.is_empty() || reply["user"]["id"] == self.tenants[key.tenant].principals[holder]);
        let like = Pass { id: format!("session {}", play.passes.len()), holder, grants: vec![role], tie, ..key };
        play.keep("login", &reply["accessToken"], 900, &like);
        play.keep("refresh", &reply["refreshToken"], 86_400, &like);
        (tie.is_some() && play.slips()).then(|| play.expect(call, &[(true, "INVALID_DPOP_PROOF")]))?.map(drop)
    }

    fn refresh(&mut self, play: &mut Play<'_>) -> Option<()> {
        let token = play.draw(&["refresh"])?;
        let (key, proof) = (project_key_for(play, &token)?, proof_for(play, &token));
        let call = key.in_header("x-project-key", post("/auth/refresh", json!({ "refreshToken": token.token })));
        let [bad_key, other_tenant] = key_faults(play, &key, &token);
        let faults = [
            bad_key,
            other_tenant,
            (!play.is_good(&token, &["refresh"]) || proof == Proof::OfOtherKey, "INVALID_REFRESH_TOKEN"),
            (proof != Proof::Sound && proof != Proof::OfOtherKey, "INVALID_DPOP_PROOF"),
            (key.is_absent() && !token.has("admin"), "PROJECT_KEY_REQUIRED"),
            (self.has_lost_role(&token), "MEMBERSHIP_REQUIRED"),
        ];
        // Reuse ends the session, but only in the hands of whoever holds its key.
        if token.surface == "refresh"
            && token.is_spent
            && play.now < token.expires_at
            && !bad_key.0
            && proof == Proof::Sound
        {
            play.revoke(&token.id);
        }
        let call = self.prove(call, token.tie, None, proof, play.now);
        let reply = play.expect(call, &faults)?;
        play.spend(&token);
        play.keep("login", &reply["accessToken"], 900, &token);
        play.keep("refresh", &reply["refreshToken"], 86_400, &token);
        Some(())
    }

    fn visit(&mut self, play: &mut Play<'_>) -> Option<()> {
        let (token, route) = (play.draw(&["login"])?, play.dice.below(ROUTES.len()));
        let (key, proof) = (project_key_for(play, &token)?, proof_for(play, &token));
        let (method, path, roles, admin_suffices) = ROUTES[route];
        let call = key.in_header("x-project-key", Call::new(method, path));
        let by_scheme = token.tie.is_some() && !play.slips();
        let call = if by_scheme {
            call.header("authorization", &format!("DPoP {}", token.token))
        } else {
            token.as_bearer(call)
        };
        let call = self.prove(call, token.tie, Some(&token.token), proof, play.now);

        let role = if self.has_lost_role(&token) { "former member" } else { token.grants.first().unwrap_or(&"user") };
        // A client may repeat its project key as the bearer.
        let is_public = route == 0 && (token.is_absent() || token.token == key.token);
        let [bad_key, other_tenant] = key_faults(play, &key, &token);
        let faults = [
            bad_key,
            other_tenant,
            ((key.is_absent() || !is_public) && !play.is_good(&token, &["login"]), "AUTHENTICATION_REQUIRED"),
            (proof != Proof::Sound, "INVALID_DPOP_PROOF"),
            (key.is_absent() && !(role == "admin" && admin_suffices), "PROJECT_KEY_REQUIRED"),
            (!roles.contains(&role), "INSUFFICIENT_PERMISSIONS"),
            (
                (method, path, role) == ("POST", "/campaigns", "business") && token.holder != CAMPAIGNER,
                "INSUFFICIENT_PERMISSIONS",
            ),
        ];
        let identity = play.expect(call.clone(), &faults)?;
        assert!(!self.has_lost_role(&token) || identity["subject"].is_null(), "{identity}");
        assert_eq!(identity["tenant"], self.tenants[if is_public { key.tenant } else { token.tenant }].accounts[0]);
        (token.tie.is_some() && play.dice.one_in(2))
            .then(|| play.expect(call, &[(true, "INVALID_DPOP_PROOF")]))?
            .map(drop)
    }

    fn take_role_away(&mut self, play: &mut Play<'_>) -> Option<()> {
        let (tenant, holder) = (&mut self.tenants[play.dice.below(2)], play.dice.pick(&[1, 2]));
        if !std::mem::replace(&mut tenant.has_lost_role[holder], true) {
            let account = &tenant.accounts[PEOPLE[holder].2[0]];
            let membership = json!({ "principal": tenant.principals[holder], "account": account, "roles": [] });
            play.rig.step("set", "membership", membership);
        }
        Some(())
    }
}
