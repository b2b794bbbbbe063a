//! The `schemes` target's oracle for `policies/holdyn.gate`. An owner logs in to a dashboard with a
//! password and creates API keys. An API key issues access tokens for a transaction, and a
//! participant exchanges an access token for a portal session.

use serde_json::json;

use super::Scheme;
use super::scenario::{KnownCredential, Scenario, Violation, post};
use crate::harness::{Call, text};

const WEEK: i64 = 7 * 86_400;
const READ: &str = "transactions:read";
const WRITE: &str = "transactions:write";
const PASSWORD: &str = "correct horse";

/// The account id of each of two owners, once that owner has signed up. The mock backend gives each
/// owner one transaction with the same id.
pub(super) struct Holdyn([Option<String>; 2]);

impl Scheme for Holdyn {
    fn set_up(_: &mut Scenario<'_>) -> Self {
        Self([None, None])
    }

    fn run_operation(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        match scenario.input.below(24) {
            _ if scenario.credentials.is_empty() => self.sign_up(scenario),
            0 => self.sign_up(scenario),
            1 => Self::log_in(scenario, self.0.each_ref().map(Option::is_some)),
            2..=6 => self.use_dashboard(scenario),
            7..=9 => self.use_key(scenario),
            10..=13 => self.invite(scenario),
            14 => Self::revoke(scenario, "dashboard", "api", "/api-keys"),
            15 => Self::revoke(scenario, "api", "access_token", "/access-tokens"),
            16..=18 => Self::open_portal(scenario),
            19..=22 => self.use_portal(scenario),
            _ => scenario.exceed_rate_limit(&post("/auth/signup", json!({})), 30, "rate_limited"),
        }
    }
}

fn key_violations(scenario: &Scenario<'_>, key: &KnownCredential, scope: &str) -> [Violation; 3] {
    let is_valid = scenario.is_valid(key, &["api"]);
    [
        (key.is_absent(), "missing_api_key"),
        (!key.is_absent() && !is_valid, "invalid_api_key"),
        (is_valid && !key.has(scope), "insufficient_scope"),
    ]
}

fn dashboard_violation(scenario: &Scenario<'_>, session: &KnownCredential) -> Violation {
    (!scenario.is_valid(session, &["dashboard"]), "invalid_dashboard_session")
}

impl Holdyn {
    fn account(&self, tenant: usize) -> &str {
        self.0[tenant].as_deref().unwrap_or("nobody")
    }

    fn sign_up(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        let (tenant, is_short) = (scenario.input.below(2), scenario.makes_mistake());
        let body =
            json!({ "email": format!("Owner{tenant}@example.com"), "password": if is_short { "a" } else { PASSWORD } });
        let violations = [(is_short, "invalid_request"), (self.0[tenant].is_some(), "email_taken")];
        let reply = scenario.expect(post("/auth/signup", body), &violations)?;
        scenario.record("dashboard", &reply["token"], WEEK, &KnownCredential { tenant, ..KnownCredential::default() });
        let identity = scenario.expect(Call::new("GET", "/me").bearer(&text(&reply["token"])), &[])?;
        self.0[tenant] = Some(text(&identity["subject"]));
        Some(())
    }

    fn log_in(scenario: &mut Scenario<'_>, has_signed_up: [bool; 2]) -> Option<()> {
        let (tenant, is_wrong) = (scenario.input.below(2), scenario.input.one_in(3));
        let email = format!("owner{tenant}@example.com");
        let body = json!({ "email": email, "password": if is_wrong { "wrong horse" } else { PASSWORD } });
        let violations = [
            (scenario.exceeds(10, 60, email), "rate_limited"),
            (is_wrong || !has_signed_up[tenant], "invalid_credentials"),
        ];
        let reply = scenario.expect(post("/auth/login", body), &violations)?;
        scenario.record("dashboard", &reply["token"], WEEK, &KnownCredential { tenant, ..KnownCredential::default() });
        Some(())
    }

    fn use_dashboard(&self, scenario: &mut Scenario<'_>) -> Option<()> {
        let session = scenario.choose_or_corrupt(&["dashboard"])?;
        let violation = dashboard_violation(scenario, &session);
        match scenario.input.below(4) {
            0 | 1 => {
                let grants = scenario.input.pick(&[&[READ, WRITE][..], &[WRITE], &[READ]]).to_vec();
                let call =
                    post("/api-keys", json!({ "mode": scenario.input.pick(&["test", "live"]), "scopes": grants }));
                let is_over = !violation.0 && scenario.exceeds(60, 60, session.tenant.to_string());
                let made = scenario.expect(session.as_bearer(call), &[violation, (is_over, "rate_limited")])?;
                scenario.record(
                    "api",
                    &made["key"],
                    i64::MAX,
                    &KnownCredential { id: text(&made["id"]), grants, ..session },
                );
            }
            2 => {
                let reply = scenario.expect(session.as_bearer(Call::new("GET", "/api-keys")), &[violation])?;
                let own = scenario
                    .credentials
                    .iter()
                    .filter(|key| key.tenant == session.tenant && scenario.is_valid(key, &["api"]));
                let mut own: Vec<String> = own.map(|key| key.id.clone()).collect();
                own.sort();
                assert_eq!(
                    reply["data"].as_array().unwrap().iter().map(|key| text(&key["id"])).collect::<Vec<_>>(),
                    own
                );
            }
            _ => {
                let identity =
                    scenario.expect(session.as_bearer(Call::new("POST", "/webhook-endpoints")), &[violation])?;
                assert_eq!(identity["subject"], self.account(session.tenant));
            }
        }
        Some(())
    }

    fn use_key(&self, scenario: &mut Scenario<'_>) -> Option<()> {
        let (key, (method, scope)) =
            (scenario.choose_or_corrupt(&["api"])?, scenario.input.pick(&[("GET", READ), ("POST", WRITE)]));
        let identity = scenario
            .expect(key.as_bearer(Call::new(method, "/transactions")), &key_violations(scenario, &key, scope))?;
        assert_eq!(identity["account"], self.account(key.tenant));
        Some(())
    }

    /// Issues an access token with an API key, sometimes for another tenant's transaction.
    fn invite(&self, scenario: &mut Scenario<'_>) -> Option<()> {
        let key = scenario.choose_or_corrupt(&["api"])?;
        let (tenant, role) = (
            key.tenant ^ usize::from(scenario.makes_mistake()),
            scenario.input.pick(&["payer", "viewer", "beneficiary"]),
        );
        let (seconds, max_uses) =
            (scenario.input.pick(&[None, Some(60), None, Some(5 * WEEK)]), scenario.input.pick(&[None, Some(1)]));
        let body = json!({ "role": role, "expires_in_seconds": seconds, "max_uses": max_uses });
        let call = post(&format!("/transactions/{}/access-tokens", self.account(tenant)), body);
        let own = [(tenant != key.tenant, "not_found"), (seconds > Some(30 * 86_400), "invalid_request")];
        let made =
            scenario.expect(key.as_bearer(call), &[&key_violations(scenario, &key, WRITE)[..], &own].concat())?;
        let grants = [role].into_iter().chain(max_uses.map(|_| "once")).collect();
        scenario.record(
            "access_token",
            &made["token"],
            seconds.unwrap_or(WEEK),
            &KnownCredential { id: text(&made["id"]), grants, ..key },
        );
        Some(())
    }

    /// Revokes a credential of `surface` through `path`, authenticated by a credential of surface
    /// `by`.
    fn revoke(scenario: &mut Scenario<'_>, by: &str, surface: &str, path: &str) -> Option<()> {
        // Expired credentials are skipped, because the oracle does not know whether their records
        // have been swept.
        let (owner, revoked) = (
            scenario.choose_or_corrupt(&[by])?,
            scenario.choose(&[surface]).filter(|it| scenario.now < it.expires_at)?,
        );
        let mut violations = if by == "api" {
            key_violations(scenario, &owner, WRITE).to_vec()
        } else {
            vec![dashboard_violation(scenario, &owner)]
        };
        violations.push((owner.tenant != revoked.tenant, "not_found"));
        scenario.expect(owner.as_bearer(Call::new("DELETE", &format!("{path}/{}", revoked.id))), &violations)?;
        scenario.revoke(&revoked.id);
        Some(())
    }

    fn open_portal(scenario: &mut Scenario<'_>) -> Option<()> {
        let token = scenario.choose_or_corrupt(&["access_token"])?;
        let call = token.in_header("x-access-token", Call::new("POST", "/portal/session"));
        let reply =
            scenario.expect(call, &[(!scenario.is_valid(&token, &["access_token"]), "invalid_access_token")])?;
        if token.has("once") {
            scenario.mark_used(&token);
        }
        // The session gets no id, because revoking an access token does not end its sessions.
        scenario.record("portal", &reply["session_token"], 1800, &KnownCredential { id: String::new(), ..token });
        Some(())
    }

    fn use_portal(&self, scenario: &mut Scenario<'_>) -> Option<()> {
        let session = scenario.choose_or_corrupt(&["portal"])?;
        let tenant = session.tenant ^ usize::from(scenario.makes_mistake());
        let action = scenario.input.pick(&[None, Some(("fund", "payer")), Some(("approve", "beneficiary"))]);
        let path = format!("/portal/transactions/{}", self.account(tenant));
        let call =
            action.map_or_else(|| Call::new("GET", &path), |(verb, _)| Call::new("POST", &format!("{path}/{verb}")));
        let call = if scenario.input.one_in(2) {
            session.as_bearer(call)
        } else {
            session.in_header("x-portal-session", call)
        };
        let violations = [
            (session.surface != "portal", "invalid_portal_session"),
            (session.surface == "portal" && session.expires_at <= scenario.now, "expired_portal_session"),
            (tenant != session.tenant || action.is_some_and(|(_, role)| !session.has(role)), "insufficient_permission"),
        ];
        scenario.expect(call, &violations).map(drop)
    }
}
