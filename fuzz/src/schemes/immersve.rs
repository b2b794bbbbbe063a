//! The `schemes` target's oracle for `policies/immersve.gate`. A user logs in by signing a
//! challenge with a wallet on one of three chains, and gets a refresh token that is bound to a
//! partner's client application. Partners authenticate with API keys.

use std::collections::HashMap;
use std::sync::LazyLock;

use data_encoding::{BASE64, HEXLOWER, HEXUPPER};
use serde_json::{Value as Json, json};
use wicketgate_protocols::signers::{AlgorandWallet, EvmWallet, XrplWallet};

use super::Scheme;
use super::mocks::SITE;
use super::scenario::{KnownCredential, Scenario, post};
use crate::harness::{Call, text};

const OTHER_SITE: &str = "https://other.example";
/// Each scope, with the groups of routes that an account's owner can use under it.
const SCOPES: [(&str, &[&str]); 3] = [
    ("cardholder-partner", &["cards"]),
    ("full-access:partner", &["cards", "account"]),
    ("full-access", &["cards", "account", "user"]),
];
/// Each route's path under `/api`, with the group that it belongs to.
const ROUTES: [(&str, &str); 6] = [
    ("cards", "cards"),
    ("funding-sources", "cards"),
    ("funding-channels", "partner"),
    ("client-applications", "partner"),
    ("account", "account"),
    ("user", "user"),
];
/// Each login method, with the network that it is used on.
const CHAINS: [(&str, &str); 3] =
    [("siwe", "polygon-amoy"), ("algorand", "algorand-testnet"), ("xrpl", "xahau-testnet")];
/// The tenant position for users who log in without a client application.
const NO_PARTNER: usize = 2;

/// The user's wallets, followed by another person's wallets for making wrong signatures.
static WALLETS: LazyLock<[(EvmWallet, AlgorandWallet, XrplWallet); 2]> = LazyLock::new(|| {
    [b"a", b"b"].map(|seed| (EvmWallet::from_seed(seed), AlgorandWallet::from_seed(seed), XrplWallet::ed25519(seed)))
});

struct Partner {
    account: String,
    cardholder: String,
    application: String,
}

/// A login challenge that the engine has issued.
struct Challenge {
    /// The login request's id. The legacy `/siwe` flow has none.
    id: Option<String>,
    message: String,
    chain: usize,
    tenant: usize,
    scope: usize,
    may_sign_up: bool,
    expires_at: i64,
}

pub(super) struct Immersve {
    partners: [Partner; 2],
    challenges: Vec<Challenge>,
    /// The user's account id for each tenant and chain.
    accounts: HashMap<(usize, usize), String>,
}

impl Scheme for Immersve {
    fn set_up(scenario: &mut Scenario<'_>) -> Self {
        let partners = [0, 1].map(|tenant| {
            let account = scenario.create("account", json!({ "name": "Partner" }));
            for (role, grant) in [("card-issuer", "cards"), ("account-admin", "partner")] {
                let key = scenario.harness.step("issue", "api", json!({ "account": account, "role": role }));
                let template =
                    KnownCredential { id: text(&key["id"]), tenant, grants: vec![grant], ..KnownCredential::default() };
                scenario.record("api", &key["token"], i64::MAX, &template);
            }
            let cardholder = scenario.create("account", json!({ "name": "Cardholder", "parent": account }));
            let application =
                scenario.create("client", json!({ "account": account, "name": "App", "origins": [SITE] }));
            Partner { account, cardholder, application }
        });
        Self { partners, challenges: Vec::new(), accounts: HashMap::new() }
    }

    fn run_operation(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        match scenario.input.below(32) {
            0..=4 => self.request_challenge(scenario),
            5 | 6 => self.request_legacy_challenge(scenario),
            7..=10 => self.answer(scenario),
            11..=14 => self.refresh(scenario),
            15 | 16 => Self::log_out(scenario),
            17..=27 => self.call_route(scenario),
            28 => self.open_account(scenario),
            29 => {
                let key = scenario.choose(&["api"])?;
                scenario.harness.step("revoke", "api", json!({ "id": key.id }));
                scenario.revoke(&key.id);
                Some(())
            }
            _ => match scenario.input.below(3) {
                0 => scenario.expect(Call::new("GET", "/api"), &[(true, "NOT_FOUND")]).map(drop),
                1 => scenario.during_outage(post("/auth/signup", self.request(0, 0, 0)), "SERVICE_UNAVAILABLE"),
                _ => scenario.exceed_rate_limit(&post("/auth/token", json!({})), 600, "TOO_MANY_REQUESTS"),
            },
        }
    }
}

fn with_key(key: &KnownCredential, call: Call) -> Call {
    key.in_header("x-api-secret", call.header("x-api-key", &key.id))
}

impl Immersve {
    /// The body of a request for a challenge.
    fn request(&self, tenant: usize, chain: usize, scope: usize) -> Json {
        let (evm, algorand, xrpl) = &WALLETS[0];
        json!({
            "loginMethod": CHAINS[chain].0,
            "network": CHAINS[chain].1,
            "clientApplicationId": self.partners[tenant].application,
            "scopes": [SCOPES[scope].0],
            "address": ([Some(evm.address().to_string()), Some(algorand.address().to_string()), None][chain]),
            "publicKey": (chain == 2).then(|| xrpl.public_key().to_string()),
            "url": (chain == 0).then_some(SITE),
        })
    }

    fn request_challenge(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        let (tenant, chain) = (scenario.input.below(2), scenario.input.below(3));
        let scope = if chain == 0 || scenario.makes_mistake() { scenario.input.below(3) } else { 0 };
        let (signs_up, is_automatic, is_wrong_origin) =
            (scenario.input.one_in(3), scenario.input.one_in(2), scenario.makes_mistake());
        let mut body = self.request(tenant, chain, scope);
        body["autoSignup"] = is_automatic.into();
        let call = post(if signs_up { "/auth/signup" } else { "/auth/login-init" }, body);
        let (exists, may_sign_up) = (self.accounts.contains_key(&(tenant, chain)), signs_up || is_automatic);
        let violations = [
            (is_wrong_origin, "CLIENT_APPLICATION_DOMAIN_NOT_ALLOWED"),
            (chain != 0 && scope != 0, "INVALID_REQUEST_INPUT"),
            (exists && signs_up, "ACCOUNT_EXISTS"),
            (!exists && !may_sign_up, "ACCOUNT_DOES_NOT_EXIST"),
        ];
        let reply =
            scenario.expect(call.header("origin", if is_wrong_origin { OTHER_SITE } else { SITE }), &violations)?;
        let (id, message) = (Some(text(&reply["id"])), text(&reply["signingChallenge"]["message"]));
        self.challenges.push(Challenge {
            id,
            message,
            chain,
            tenant,
            scope,
            may_sign_up,
            expires_at: scenario.now + 600,
        });
        scenario.input.one_in(2).then(|| self.answer(scenario))?
    }

    fn request_legacy_challenge(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        let (tenant, scope, is_wrong_origin) =
            (scenario.input.below(NO_PARTNER + 1), scenario.input.below(3), scenario.makes_mistake());
        let body = json!({
            "walletAddress": WALLETS[0].0.address().to_string(),
            "chainId": 137,
            "clientApplicationId": self.partners.get(tenant).map(|partner| &partner.application),
            "scopes": [SCOPES[scope].0],
            "url": if is_wrong_origin { OTHER_SITE } else { SITE },
        });
        let reply = scenario.expect(
            post("/siwe/generate-challenge", body),
            &[(is_wrong_origin, "CLIENT_APPLICATION_DOMAIN_NOT_ALLOWED")],
        )?;
        let (message, may_sign_up) = (text(&reply), !scenario.makes_mistake());
        self.challenges.push(Challenge {
            id: None,
            message,
            chain: 0,
            tenant,
            scope,
            may_sign_up,
            expires_at: scenario.now + 600,
        });
        scenario.input.one_in(2).then(|| self.answer(scenario))?
    }

    /// Signs a recent challenge to complete a login, sometimes with the wrong wallet.
    fn answer(&mut self, scenario: &mut Scenario<'_>) -> Option<()> {
        let (position, is_wrong_wallet) = (scenario.recent(self.challenges.len())?, scenario.makes_mistake());
        let (challenge, (evm, algorand, xrpl)) =
            (&mut self.challenges[position], &WALLETS[usize::from(is_wrong_wallet)]);
        let (message, user) = (challenge.message.as_bytes(), (challenge.tenant, challenge.chain));
        let signature = match challenge.chain {
            0 => format!("0x{}", HEXLOWER.encode(&evm.sign(message))),
            1 => BASE64.encode(&algorand.sign(message)),
            _ => HEXUPPER.encode(&xrpl.sign(&HEXUPPER.decode(message).unwrap())),
        };
        let call = match &challenge.id {
            Some(id) => post("/auth/login-complete", json!({ "loginRequestId": id, "signature": signature })),
            None => post(
                "/siwe/login",
                json!({ "message": challenge.message, "signature": signature, "createCardholderAccount": challenge.may_sign_up }),
            ),
        };
        let violations = [
            (challenge.expires_at <= scenario.now, "CHALLENGE_EXPIRED"),
            (is_wrong_wallet, "INVALID_SIGNATURE"),
            (!self.accounts.contains_key(&user) && !challenge.may_sign_up, "ACCOUNT_DOES_NOT_EXIST"),
        ];
        let reply = scenario.expect(call, &violations)?;
        // A challenge works once, and a used one gets the same error as an expired one.
        challenge.expires_at = 0;
        let account = text(&reply["cardholderAccountId"]);
        assert!(
            self.accounts.iter().all(|(other, known)| (*other == user) == (*known == account)),
            "accounts are mixed up"
        );
        self.accounts.insert(user, account);
        let (id, grants) = (format!("session {position}"), SCOPES[challenge.scope].1.to_vec());
        let template = KnownCredential { id, tenant: user.0, owner: user.1, grants, ..KnownCredential::default() };
        scenario.record("user", reply.get("accessToken").unwrap_or(&reply["token"]), 1200, &template);
        assert_eq!(reply.get("refreshToken").is_some(), user.0 != NO_PARTNER);
        scenario.record("refresh", reply.get("refreshToken")?, 30 * 86_400, &template);
        Some(())
    }

    fn refresh(&self, scenario: &mut Scenario<'_>) -> Option<()> {
        let token = scenario.choose_or_corrupt(&["refresh"])?;
        let tenant = (token.tenant + usize::from(scenario.makes_mistake())) % 2;
        let origin = if scenario.makes_mistake() { scenario.input.pick(&[Some(OTHER_SITE), None]) } else { Some(SITE) };
        let body = json!({ "refreshToken": token.token, "clientApplicationId": self.partners[tenant].application });
        let call = origin.iter().fold(post("/auth/token", body), |call, origin| call.header("origin", origin));
        let violations = [
            (!scenario.is_valid(&token, &["refresh"]), "REFRESH_TOKEN_EXPIRED"),
            (tenant != token.tenant, "CLIENT_APPLICATION_MISMATCH"),
            (origin != Some(SITE), "ORIGIN_NOT_ALLOWED"),
        ];
        let reply = scenario.expect(call, &violations)?;
        scenario.mark_used(&token);
        scenario.record("user", &reply["accessToken"], 1200, &token);
        scenario.record("refresh", &reply["refreshToken"], 30 * 86_400, &token);
        Some(())
    }

    fn log_out(scenario: &mut Scenario<'_>) -> Option<()> {
        let session = scenario.choose_or_corrupt(&["user"])?;
        let violation = (!scenario.is_valid(&session, &["user"]), "UNAUTHORIZED");
        scenario.expect(session.as_bearer(Call::new("POST", "/auth/logout")), &[violation])?;
        scenario.revoke(&session.id);
        Some(())
    }

    /// Calls an API route, sometimes selecting a cardholder's account with `X-Account-Id`.
    fn call_route(&self, scenario: &mut Scenario<'_>) -> Option<()> {
        let surface = scenario.input.pick(&["user", "api"]);
        let (credential, selected) =
            (scenario.choose_or_corrupt(&[surface])?, scenario.input.one_in(4).then(|| scenario.input.below(2)));
        let picks_permitted_route = scenario.input.one_in(2) && !credential.grants.is_empty();
        let routes: Vec<_> =
            ROUTES.into_iter().filter(|(_, needed)| !picks_permitted_route || credential.has(needed)).collect();
        let (path, needed) = scenario.input.pick(&routes);
        let mut call = Call::new("GET", &format!("/api/{path}/7"));
        if let Some(tenant) = selected {
            call = call.header("x-account-id", &self.partners[tenant].cardholder);
        }
        let call = if surface == "api" { with_key(&credential, call) } else { credential.as_bearer(call) };
        let is_account_forbidden =
            selected.is_some_and(|tenant| surface == "user" || tenant != credential.tenant || needed == "partner");
        let violations = [
            (!scenario.is_valid(&credential, &[surface]), "UNAUTHORIZED"),
            (!credential.has(needed) || is_account_forbidden, "FORBIDDEN"),
        ];
        let identity = scenario.expect(call, &violations)?;
        let account = match (surface, selected) {
            ("user", _) => &self.accounts[&(credential.tenant, credential.owner)],
            (_, Some(tenant)) => &self.partners[tenant].cardholder,
            (_, None) => &self.partners[credential.tenant].account,
        };
        assert_eq!(identity["account"], **account);
        Some(())
    }

    fn open_account(&self, scenario: &mut Scenario<'_>) -> Option<()> {
        let mut key = scenario.choose_or_corrupt(&["api"])?;
        let has_other_id = scenario.makes_mistake();
        key.id.extend(has_other_id.then_some('x'));
        let violation = (!scenario.is_valid(&key, &["api"]) || has_other_id, "UNAUTHORIZED");
        let opened = scenario
            .expect(with_key(&key, post("/api/accounts", json!({}))), &[violation, (!key.has("cards"), "FORBIDDEN")])?;
        assert_eq!(opened["parentAccountId"], self.partners[key.tenant].account);
        Some(())
    }
}
