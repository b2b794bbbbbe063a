//! Wallet logins on three chains, refresh tokens tied to a client application, and partners' keys.

use std::collections::HashMap;
use std::sync::LazyLock;

use data_encoding::{BASE64, HEXLOWER, HEXUPPER};
use serde_json::{Value as Json, json};
use wicketgate_protocols::signers::{AlgorandWallet, EvmWallet, XrplWallet};

use super::Scheme;
use super::outside::SITE;
use super::play::{Pass, Play, post};
use crate::rig::{Call, text};

const OTHER_SITE: &str = "https://other.example";
/// Each scope, with what it leaves an account's owner.
const SCOPES: [(&str, &[&str]); 3] = [
    ("cardholder-partner", &["cards"]),
    ("full-access:partner", &["cards", "account"]),
    ("full-access", &["cards", "account", "user"]),
];
const ROUTES: [(&str, &str); 6] = [
    ("cards", "cards"),
    ("funding-sources", "cards"),
    ("funding-channels", "partner"),
    ("client-applications", "partner"),
    ("account", "account"),
    ("user", "user"),
];
const CHAINS: [(&str, &str); 3] =
    [("siwe", "polygon-amoy"), ("algorand", "algorand-testnet"), ("xrpl", "xahau-testnet")];
/// The tenant of those who log in through no client application.
const NO_PARTNER: usize = 2;

/// The user's wallets, then a stranger's.
static WALLETS: LazyLock<[(EvmWallet, AlgorandWallet, XrplWallet); 2]> = LazyLock::new(|| {
    [b"a", b"b"].map(|seed| (EvmWallet::from_seed(seed), AlgorandWallet::from_seed(seed), XrplWallet::ed25519(seed)))
});

struct Partner {
    account: String,
    cardholder: String,
    application: String,
}

struct Challenge {
    /// The older flow has none.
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
    /// By tenant and chain.
    accounts: HashMap<(usize, usize), String>,
}

impl Scheme for Immersve {
    fn set_up(play: &mut Play<'_>) -> Self {
        let partners = [0, 1].map(|tenant| {
            let account = play.create("account", json!({ "name": "Partner" }));
            for (role, grant) in [("card-issuer", "cards"), ("account-admin", "partner")] {
                let key = play.rig.step("issue", "api", json!({ "account": account, "role": role }));
                let like = Pass { id: text(&key["id"]), tenant, grants: vec![grant], ..Pass::default() };
                play.keep("api", &key["token"], i64::MAX, &like);
            }
            let cardholder = play.create("account", json!({ "name": "Cardholder", "parent": account }));
            let application = play.create("client", json!({ "account": account, "name": "App", "origins": [SITE] }));
            Partner { account, cardholder, application }
        });
        Self { partners, challenges: Vec::new(), accounts: HashMap::new() }
    }

    fn act(&mut self, play: &mut Play<'_>) -> Option<()> {
        match play.dice.below(32) {
            0..=4 => self.ask(play),
            5 | 6 => self.ask_the_older_way(play),
            7..=10 => self.answer(play),
            11..=14 => self.refresh(play),
            15 | 16 => Self::log_out(play),
            17..=27 => self.visit(play),
            28 => self.open_account(play),
            29 => {
                let key = play.choose(&["api"])?;
                play.rig.step("revoke", "api", json!({ "id": key.id }));
                play.revoke(&key.id);
                Some(())
            }
            _ => match play.dice.below(3) {
                0 => play.expect(Call::new("GET", "/api"), &[(true, "NOT_FOUND")]).map(drop),
                1 => play.during_outage(post("/auth/signup", self.request(0, 0, 0)), "SERVICE_UNAVAILABLE"),
                _ => play.flood(&post("/auth/token", json!({})), 600, "TOO_MANY_REQUESTS"),
            },
        }
    }
}

fn with_key(key: &Pass, call: Call) -> Call {
    key.in_header("x-api-secret", call.header("x-api-key", &key.id))
}

impl Immersve {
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

    fn ask(&mut self, play: &mut Play<'_>) -> Option<()> {
        let (tenant, chain) = (play.dice.below(2), play.dice.below(3));
        let scope = if chain == 0 || play.slips() { play.dice.below(3) } else { 0 };
        let (signs_up, is_automatic, is_elsewhere) = (play.dice.one_in(3), play.dice.one_in(2), play.slips());
        let mut body = self.request(tenant, chain, scope);
        body["autoSignup"] = is_automatic.into();
        let call = post(if signs_up { "/auth/signup" } else { "/auth/login-init" }, body);
        let (exists, may_sign_up) = (self.accounts.contains_key(&(tenant, chain)), signs_up || is_automatic);
        let faults = [
            (is_elsewhere, "CLIENT_APPLICATION_DOMAIN_NOT_ALLOWED"),
            (chain != 0 && scope != 0, "INVALID_REQUEST_INPUT"),
            (exists && signs_up, "ACCOUNT_EXISTS"),
            (!exists && !may_sign_up, "ACCOUNT_DOES_NOT_EXIST"),
        ];
        let reply = play.expect(call.header("origin", if is_elsewhere { OTHER_SITE } else { SITE }), &faults)?;
        let (id, message) = (Some(text(&reply["id"])), text(&reply["signingChallenge"]["message"]));
        self.challenges.push(Challenge { id, message, chain, tenant, scope, may_sign_up, expires_at: play.now + 600 });
        play.dice.one_in(2).then(|| self.answer(play))?
    }

    fn ask_the_older_way(&mut self, play: &mut Play<'_>) -> Option<()> {
        let (tenant, scope, is_elsewhere) = (play.dice.below(NO_PARTNER + 1), play.dice.below(3), play.slips());
        let body = json!({
            "walletAddress": WALLETS[0].0.address().to_string(),
            "chainId": 137,
            "clientApplicationId": self.partners.get(tenant).map(|partner| &partner.application),
            "scopes": [SCOPES[scope].0],
            "url": if is_elsewhere { OTHER_SITE } else { SITE },
        });
        let reply = play.expect(
            post("/siwe/generate-challenge", body),
            &[(is_elsewhere, "CLIENT_APPLICATION_DOMAIN_NOT_ALLOWED")],
        )?;
        let (message, may_sign_up) = (text(&reply), !play.slips());
        self.challenges.push(Challenge {
            id: None,
            message,
            chain: 0,
            tenant,
            scope,
            may_sign_up,
            expires_at: play.now + 600,
        });
        play.dice.one_in(2).then(|| self.answer(play))?
    }

    fn answer(&mut self, play: &mut Play<'_>) -> Option<()> {
        let (position, is_stranger) = (play.recent(self.challenges.len())?, play.slips());
        let (challenge, (evm, algorand, xrpl)) = (&mut self.challenges[position], &WALLETS[usize::from(is_stranger)]);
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
        let faults = [
            (challenge.expires_at <= play.now, "CHALLENGE_EXPIRED"),
            (is_stranger, "INVALID_SIGNATURE"),
            (!self.accounts.contains_key(&user) && !challenge.may_sign_up, "ACCOUNT_DOES_NOT_EXIST"),
        ];
        let reply = play.expect(call, &faults)?;
        challenge.expires_at = 0;
        let account = text(&reply["cardholderAccountId"]);
        assert!(
            self.accounts.iter().all(|(other, known)| (*other == user) == (*known == account)),
            "accounts are mixed up"
        );
        self.accounts.insert(user, account);
        let (id, grants) = (format!("session {position}"), SCOPES[challenge.scope].1.to_vec());
        let like = Pass { id, tenant: user.0, holder: user.1, grants, ..Pass::default() };
        play.keep("user", reply.get("accessToken").unwrap_or(&reply["token"]), 1200, &like);
        assert_eq!(reply.get("refreshToken").is_some(), user.0 != NO_PARTNER);
        play.keep("refresh", reply.get("refreshToken")?, 30 * 86_400, &like);
        Some(())
    }

    fn refresh(&self, play: &mut Play<'_>) -> Option<()> {
        let token = play.draw(&["refresh"])?;
        let tenant = (token.tenant + usize::from(play.slips())) % 2;
        let origin = if play.slips() { play.dice.pick(&[Some(OTHER_SITE), None]) } else { Some(SITE) };
        let body = json!({ "refreshToken": token.token, "clientApplicationId": self.partners[tenant].application });
        let call = origin.iter().fold(post("/auth/token", body), |call, origin| call.header("origin", origin));
        let faults = [
            (!play.is_good(&token, &["refresh"]), "REFRESH_TOKEN_EXPIRED"),
            (tenant != token.tenant, "CLIENT_APPLICATION_MISMATCH"),
            (origin != Some(SITE), "ORIGIN_NOT_ALLOWED"),
        ];
        let reply = play.expect(call, &faults)?;
        play.spend(&token);
        play.keep("user", &reply["accessToken"], 1200, &token);
        play.keep("refresh", &reply["refreshToken"], 30 * 86_400, &token);
        Some(())
    }

    fn log_out(play: &mut Play<'_>) -> Option<()> {
        let session = play.draw(&["user"])?;
        let fault = (!play.is_good(&session, &["user"]), "UNAUTHORIZED");
        play.expect(session.as_bearer(Call::new("POST", "/auth/logout")), &[fault])?;
        play.revoke(&session.id);
        Some(())
    }

    fn visit(&self, play: &mut Play<'_>) -> Option<()> {
        let surface = play.dice.pick(&["user", "api"]);
        let (pass, selected) = (play.draw(&[surface])?, play.dice.one_in(4).then(|| play.dice.below(2)));
        let is_aimed = play.dice.one_in(2) && !pass.grants.is_empty();
        let routes: Vec<_> = ROUTES.into_iter().filter(|(_, needed)| !is_aimed || pass.has(needed)).collect();
        let (path, needed) = play.dice.pick(&routes);
        let mut call = Call::new("GET", &format!("/api/{path}/7"));
        if let Some(tenant) = selected {
            call = call.header("x-account-id", &self.partners[tenant].cardholder);
        }
        let call = if surface == "api" { with_key(&pass, call) } else { pass.as_bearer(call) };
        let is_out_of_reach =
            selected.is_some_and(|tenant| surface == "user" || tenant != pass.tenant || needed == "partner");
        let faults =
            [(!play.is_good(&pass, &[surface]), "UNAUTHORIZED"), (!pass.has(needed) || is_out_of_reach, "FORBIDDEN")];
        let identity = play.expect(call, &faults)?;
        let account = match (surface, selected) {
            ("user", _) => &self.accounts[&(pass.tenant, pass.holder)],
            (_, Some(tenant)) => &self.partners[tenant].cardholder,
            (_, None) => &self.partners[pass.tenant].account,
        };
        assert_eq!(identity["account"], **account);
        Some(())
    }

    fn open_account(&self, play: &mut Play<'_>) -> Option<()> {
        let mut key = play.draw(&["api"])?;
        let has_other_id = play.slips();
        key.id.extend(has_other_id.then_some('x'));
        let fault = (!play.is_good(&key, &["api"]) || has_other_id, "UNAUTHORIZED");
        let opened =
            play.expect(with_key(&key, post("/api/accounts", json!({}))), &[fault, (!key.has("cards"), "FORBIDDEN")])?;
        assert_eq!(opened["parentAccountId"], self.partners[key.tenant].account);
        Some(())
    }
}
