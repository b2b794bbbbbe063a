//! The `schemes` target's oracle for `policies/pers.gate`. A client exchanges an identity
//! provider's token for a session, which may be bound to a DPoP key. A tenant-only project key says
//! which tenant the request is for.

use std::sync::LazyLock;

use serde_json::json;
use wicketgate_protocols::dpop;
use wicketgate_protocols::jose::{Algorithm, SigningKey};

use super::Scheme;
use super::mocks::{ISSUER, id_token};
use super::scenario::{KnownCredential, Scenario, Violation, post};
use crate::harness::{Call, PUBLIC_URL, forged, text};
use crate::jws::KEYS;

/// The provider's users. Each has a name, a role, and the positions in [`Tenant::accounts`] of the
/// accounts on which the user holds that role in every tenant.
const PEOPLE: [(&str, &str, &[usize]); 4] =
    [("guest", "user", &[]), ("owner", "business", &[1]), ("manager", "admin", &[0]), ("magnate", "business", &[1, 2])];
/// The position in [`PEOPLE`] of the business user who may manage campaigns.
const CAMPAIGNER: usize = 3;
/// Each route's method and path, the roles that may call it with a project key, and whether an
/// admin may call it without one.
const ROUTES: [(&str, &str, &[&str], bool); 6] = [
    ("GET", "/campaigns", &["user", "business", "admin", "former member"], true),
    ("GET", "/users/me", &["user"], false),
    ("GET", "/businesses/me", &["business"], false),
    ("PUT", "/tenants/me", &["admin"], true),
    ("POST", "/campaigns", &["business", "admin"], true),
    ("POST", "/files/entity-storage-url", &["user", "business", "admin"], true),
];

/// The DPoP keys of two clients.
static CLIENTS: LazyLock<[SigningKey; 2]> = LazyLock::new(|| {
    [&KEYS[0], &KEYS[1]].map(|key| SigningKey::from_pem(Algorithm::from_name(key.name).unwrap(), &key.secret).unwrap())
});

struct Tenant {
    /// The tenant's own account, followed by the accounts of its two businesses.
    accounts: [String; 3],
    principals: [String; 4],
    has_lost_role: [bool; 4],
}

/// Whether a request's DPoP proof is valid and, if not, what is wrong with it.
#[derive(Clone, Copy, PartialEq)]
enum Proof {
    Valid,
    Absent,
    OfOtherKey,
    Stale,
    ForOtherPath,
    ForOtherMethod,
    ForOtherToken,
}

pub(super) struct Pers {
    tenants: [Tenant; 2],
    /// How many proofs have been signed. The count gives each proof a unique `jti`.
    proofs: usize,
}

impl Scheme for Pers {
    fn set_up(scenario: &mut Scenario<'_>) -> Self {
        let tenants = [0, 1].map(|tenant| {
            let root = scenario.create("account", json!({ "name": "Tenant" }));
            let business = || scenario.create("account", json!({ "name": "Business", "parent": root }));
            let accounts = [root.clone(), business(), business()];
            let principals = PEOPLE.map(|(name, role, held)| {
                let id = scenario.create("principal", json!({ "tenant": root }));
                // The guest has no link, so the first exchange treats the guest as a new user.
                if !held.is_empty() {
                    scenario.create("link", json!({ "issuer": ISSUER, "subject": name, "principal": id }));
                }
                let roles = if name == PEOPLE[CAMPAIGNER].0 { vec![role, "campaigner"] } else { vec![role] };
                for account in held {
                    scenario.harness.step(
                        "set",
                        "membership",
                        json!({ "principal": id, "account": accounts[*account], "roles": roles }),
                    );
                }
                id
            });
            let revoked_user = scenario.create("principal", json!({ "tenant": root }));
            scenario.create("link", json!({ "issuer": ISSUER, "subject": "outcast", "principal": revoked_user }));
            scenario.harness.step("revoke", "principal", json!({ "id": revoked_user }));
            issue_key(scenario, tenant, &root);
            Tenant { accounts, principals, has_lost_role: [false; 4] }
        });
        Self { tenants, proofs: 0 }
    }

    fn run_operation(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        match scenario.input.below(24) {
            0..=5 => self.exchange(scenario),
            6..=10 => self.refresh(scenario),
            11..=20 => self.call_route(scenario),
            21 if scenario.input.one_in(2) => {
                let key = scenario.choose(&["project"])?;
                scenario.harness.step("revoke", "project", json!({ "id": key.id }));
                scenario.revoke(&key.id);
                issue_key(scenario, key.tenant, &self.tenants[key.tenant].accounts[0]);
                Some(())
            }
            21 => self.remove_role(scenario),
            _ => match scenario.input.below(8) {
                0 => {
                    let key = scenario.choose(&["project"])?;
                    let call =
                        post("/auth/token", json!({ "authToken": id_token("outcast", scenario.now, json!({})) }));
                    let violations = [key_violations(scenario, &key, &key)[0], (true, "USER_NOT_FOUND")];
                    scenario.expect(key.in_header("x-project-key", call), &violations).map(drop)
                }
                1 => scenario.expect(Call::new("GET", "/.well-known/jwks.json"), &[]).map(drop),
                2 | 3 => scenario.expect(Call::new("GET", "/users"), &[(true, "NOT_FOUND")]).map(drop),
                4 => scenario.expect(post("/auth/refresh", json!({})), &[(true, "VALIDATION_ERROR")]).map(drop),
                5 | 6 => {
                    let call = Call::new("GET", "/campaigns").header("x-project-key", &"0".repeat(64));
                    scenario.during_outage(call, "SERVICE_UNAVAILABLE")
                }
                _ => scenario.exceed_rate_limit(&post("/auth/refresh", json!({})), 1200, "RATE_LIMIT_EXCEEDED"),
            },
        }
    }
}

fn issue_key(scenario: &mut Scenario<'_>, tenant: usize, account: &str) {
    let mode = scenario.input.pick(&["mainnet", "testnet"]);
    let key = scenario.harness.step("issue", "project", json!({ "account": account, "mode": mode }));
    scenario.record(
        "project",
        &key["token"],
        i64::MAX,
        &KnownCredential { id: text(&key["id"]), tenant, ..KnownCredential::default() },
    );
}

/// Picks the project key to send with a token, which is usually a key of the token's tenant.
fn project_key_for(scenario: &mut Scenario<'_>, token: &KnownCredential) -> Option<KnownCredential> {
    match scenario.input.below(4) {
        0 | 1 => {
            scenario.credentials.iter().rfind(|key| key.surface == "project" && key.tenant == token.tenant).cloned()
        }
        2 => scenario.choose_or_corrupt(&["project"]),
        _ => Some(KnownCredential::default()),
    }
}

fn key_violations(scenario: &Scenario<'_>, key: &KnownCredential, token: &KnownCredential) -> [Violation; 2] {
    [
        (!key.is_absent() && !scenario.is_valid(key, &["project"]), "INVALID_PROJECT_KEY"),
        (!key.is_absent() && !token.is_absent() && key.tenant != token.tenant, "TENANT_MISMATCH"),
    ]
}

fn proof_for(scenario: &mut Scenario<'_>, token: &KnownCredential) -> Proof {
    use Proof::{Absent, ForOtherMethod, ForOtherPath, ForOtherToken, OfOtherKey, Stale, Valid};
    let mistakes = [Absent, OfOtherKey, Stale, ForOtherPath, ForOtherMethod, ForOtherToken];
    if token.bound_to.is_some() && scenario.input.one_in(4) { scenario.input.pick(&mistakes) } else { Valid }
}

impl Pers {
    /// Adds a DPoP proof to the request, if the client has a DPoP key.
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

    fn has_lost_role(&self, token: &KnownCredential) -> bool {
        (token.has("business") || token.has("admin")) && self.tenants[token.tenant].has_lost_role[token.owner]
    }

    fn exchange(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        let (key, owner, bound_to) = (
            scenario.choose_or_corrupt(&["project"])?,
            scenario.input.below(4),
            scenario.input.pick(&[None, Some(0), Some(1)]),
        );
        let ((name, own_role, held), tenant) = (PEOPLE[owner], &self.tenants[key.tenant]);
        let role =
            if scenario.makes_mistake() { scenario.input.pick(&["user", "business", "admin"]) } else { own_role };
        let (business, mistake) = (
            scenario.input.pick(&[None, Some(1), None, Some(2)]),
            scenario.makes_mistake().then(|| scenario.input.below(4)),
        );
        let claims =
            [json!({}), json!({ "aud": "other" }), json!({ "iss": "other" }), json!({ "exp": scenario.now - 5 })];
        let token = id_token(name, scenario.now, claims[mistake.unwrap_or(0)].clone());
        let body = json!({
            "authToken": if mistake == Some(0) { forged(&token) } else { token },
            "authType": if role == "admin" { "tenant" } else { role },
            "context": { "businessId": business.map(|account| &tenant.accounts[account]) },
        });
        let is_member = role == own_role && !tenant.has_lost_role[owner];
        let violations = [
            (key.is_absent(), "PROJECT_KEY_REQUIRED"),
            key_violations(scenario, &key, &key)[0],
            (mistake.is_some(), "INVALID_AUTH_TOKEN"),
            (role != "user" && !is_member, "MEMBERSHIP_REQUIRED"),
            (role == "business" && business.is_some_and(|account| !held.contains(&account)), "MEMBERSHIP_REQUIRED"),
            (role == "business" && business.is_none() && held.len() > 1, "MULTIPLE_CONTEXT_SELECTION_REQUIRED"),
        ];
        let call = self.prove(
            key.in_header("x-project-key", post("/auth/token", body)),
            bound_to,
            None,
            Proof::Valid,
            scenario.now,
        );
        let reply = scenario.expect(call.clone(), &violations)?;
        assert!(held.is_empty() || reply["user"]["id"] == self.tenants[key.tenant].principals[owner]);
        let template = KnownCredential {
            id: format!("session {}", scenario.credentials.len()),
            owner,
            grants: vec![role],
            bound_to,
            ..key
        };
        scenario.record("login", &reply["accessToken"], 900, &template);
        scenario.record("refresh", &reply["refreshToken"], 86_400, &template);
        (bound_to.is_some() && scenario.makes_mistake())
            .then(|| scenario.expect(call, &[(true, "INVALID_DPOP_PROOF")]))?
            .map(drop)
    }

    fn refresh(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        let token = scenario.choose_or_corrupt(&["refresh"])?;
        let (key, proof) = (project_key_for(scenario, &token)?, proof_for(scenario, &token));
        let call = key.in_header("x-project-key", post("/auth/refresh", json!({ "refreshToken": token.token })));
        let [bad_key, other_tenant] = key_violations(scenario, &key, &token);
        let violations = [
            bad_key,
            other_tenant,
            (!scenario.is_valid(&token, &["refresh"]) || proof == Proof::OfOtherKey, "INVALID_REFRESH_TOKEN"),
            (proof != Proof::Valid && proof != Proof::OfOtherKey, "INVALID_DPOP_PROOF"),
            (key.is_absent() && !token.has("admin"), "PROJECT_KEY_REQUIRED"),
            (self.has_lost_role(&token), "MEMBERSHIP_REQUIRED"),
        ];
        // Reusing a refresh token revokes its session. A bound token must come with a valid proof
        // for that, so that stealing the token alone is not enough to end the session.
        if token.surface == "refresh"
            && token.is_used
            && scenario.now < token.expires_at
            && !bad_key.0
            && proof == Proof::Valid
        {
            scenario.revoke(&token.id);
        }
        let call = self.prove(call, token.bound_to, None, proof, scenario.now);
        let reply = scenario.expect(call, &violations)?;
        scenario.mark_used(&token);
        scenario.record("login", &reply["accessToken"], 900, &token);
        scenario.record("refresh", &reply["refreshToken"], 86_400, &token);
        Some(())
    }

    fn call_route(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        let (token, route) = (scenario.choose_or_corrupt(&["login"])?, scenario.input.below(ROUTES.len()));
        let (key, proof) = (project_key_for(scenario, &token)?, proof_for(scenario, &token));
        let (method, path, roles, admin_suffices) = ROUTES[route];
        let call = key.in_header("x-project-key", Call::new(method, path));
        let by_scheme = token.bound_to.is_some() && !scenario.makes_mistake();
        let call = if by_scheme {
            call.header("authorization", &format!("DPoP {}", token.token))
        } else {
            token.as_bearer(call)
        };
        let call = self.prove(call, token.bound_to, Some(&token.token), proof, scenario.now);

        let role = if self.has_lost_role(&token) { "former member" } else { token.grants.first().unwrap_or(&"user") };
        // A client may repeat its project key as the bearer token, which counts as having no
        // session.
        let is_public = route == 0 && (token.is_absent() || token.token == key.token);
        let [bad_key, other_tenant] = key_violations(scenario, &key, &token);
        let violations = [
            bad_key,
            other_tenant,
            ((key.is_absent() || !is_public) && !scenario.is_valid(&token, &["login"]), "AUTHENTICATION_REQUIRED"),
            (proof != Proof::Valid, "INVALID_DPOP_PROOF"),
            (key.is_absent() && !(role == "admin" && admin_suffices), "PROJECT_KEY_REQUIRED"),
            (!roles.contains(&role), "INSUFFICIENT_PERMISSIONS"),
            (
                (method, path, role) == ("POST", "/campaigns", "business") && token.owner != CAMPAIGNER,
                "INSUFFICIENT_PERMISSIONS",
            ),
        ];
        let identity = scenario.expect(call.clone(), &violations)?;
        assert!(!self.has_lost_role(&token) || identity["subject"].is_null(), "{identity}");
        assert_eq!(identity["tenant"], self.tenants[if is_public { key.tenant } else { token.tenant }].accounts[0]);
        (token.bound_to.is_some() && scenario.input.one_in(2))
            .then(|| scenario.expect(call, &[(true, "INVALID_DPOP_PROOF")]))?
            .map(drop)
    }

    fn remove_role(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        let (tenant, owner) = (&mut self.tenants[scenario.input.below(2)], scenario.input.pick(&[1, 2]));
        if !std::mem::replace(&mut tenant.has_lost_role[owner], true) {
            let account = &tenant.accounts[PEOPLE[owner].2[0]];
            let membership = json!({ "principal": tenant.principals[owner], "account": account, "roles": [] });
            scenario.harness.step("set", "membership", membership);
        }
        Some(())
    }
}
