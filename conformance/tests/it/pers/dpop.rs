//! PERS's cases for tokens that are bound to a client's key with DPoP (RFC 9449).

use std::cell::Cell;

use wicketgate_conformance::{Case, PUBLIC_URL, Reply, case};
use wicketgate_protocols::dpop::{Request, sign_proof};
use wicketgate_protocols::jose::SigningKey;

use super::{claims, key_of, log_in, mask_key, new_pem, refresh, start, with_project_key};

/// A client with its own DPoP key. It counts its proofs to give each a unique `jti`.
struct Client<'a> {
    case: &'a Case,
    key: SigningKey,
    proofs: Cell<u32>,
}

impl<'a> Client<'a> {
    fn new(case: &'a Case, name: &str) -> Self {
        let key = key_of(&new_pem());
        mask_key(case, &key, name);
        Self { case, key, proofs: Cell::new(0) }
    }

    fn proof(&self, method: &str, path: &str, access_token: Option<&str>) -> String {
        let url = format!("{PUBLIC_URL}{path}");
        let request = Request { method, url: &url, access_token, now: self.case.now().seconds() };
        let jti = format!("proof-{}", self.proofs.replace(self.proofs.get() + 1));
        let proof = sign_proof(&self.key, &request, &jti, None).unwrap();
        if let Some(hash) = wicketgate_conformance::Jwt::decode(&proof).unwrap().claims["ath"].as_str() {
            self.case.mask(hash, "hash");
        }
        proof
    }

    async fn log_in(&self) -> Reply {
        log_in(self.case, "user").header("dpop", self.proof("POST", "/v2/auth/token", None)).expect(200).await
    }
}

#[tokio::test]
async fn a_proof_binds_both_tokens() {
    let case = start(case!()).await;
    let client = Client::new(&case, "client");
    let tokens = client.log_in().await;
    for token in ["/accessToken", "/refreshToken"] {
        assert_eq!(claims(&tokens, token)["cnf"]["jkt"].as_str(), client.key.key_id());
    }
    let token = tokens.text("/accessToken");
    case.note("As documented: Bearer, and no ath.");
    let proof = client.proof("GET", "/v2/users/me", None);
    with_project_key(&case, "GET", "/users/me?fields=id").bearer(&token).header("dpop", proof).expect(200).await;
    case.note("As RFC 9449 has it.");
    let standard = with_project_key(&case, "GET", "/users/me").header("authorization", format!("DPoP {token}"));
    standard.header("dpop", client.proof("GET", "/v2/users/me", Some(&token))).expect(200).await;
    case.finish();
}

#[tokio::test]
async fn a_bound_token_needs_a_new_proof_each_time() {
    let case = start(case!()).await;
    let (client, thief) = (Client::new(&case, "client"), Client::new(&case, "thief"));
    let token = client.log_in().await.text("/accessToken");
    let me = || with_project_key(&case, "GET", "/users/me").bearer(&token);
    let (used, old) = (client.proof("GET", "/v2/users/me", None), client.proof("GET", "/v2/users/me", None));
    me().header("dpop", &used).expect(200).await;
    me().expect_denied(401, "INVALID_DPOP_PROOF").await;
    for (fault, proof) in [
        ("Replayed.", used),
        ("Another key.", thief.proof("GET", "/v2/users/me", None)),
        ("Another method.", client.proof("POST", "/v2/users/me", None)),
        ("Without the base.", client.proof("GET", "/users/me", None)),
        ("Another token's ath.", client.proof("GET", "/v2/users/me", Some("another"))),
    ] {
        case.note(fault);
        me().header("dpop", proof).expect_denied(401, "INVALID_DPOP_PROOF").await;
    }
    case.advance("76s");
    me().header("dpop", old).expect_denied(401, "INVALID_DPOP_PROOF").await;
    case.finish();
}

#[tokio::test]
async fn a_failed_proof_spends_nothing() {
    let case = start(case!()).await;
    let (client, thief) = (Client::new(&case, "client"), Client::new(&case, "thief"));
    log_in(&case, "user").header("dpop", "not a proof").expect_denied(401, "INVALID_DPOP_PROOF").await;
    let first = client.log_in().await;
    let proof = |sender: &Client<'_>| sender.proof("POST", "/v2/auth/refresh", None);
    refresh(&case, &first).expect_denied(401, "INVALID_DPOP_PROOF").await;
    refresh(&case, &first).header("dpop", proof(&thief)).expect_denied(401, "INVALID_REFRESH_TOKEN").await;
    let second = refresh(&case, &first).header("dpop", proof(&client)).expect(200).await;
    assert_eq!(claims(&second, "/accessToken")["cnf"]["jkt"].as_str(), client.key.key_id());
    case.note("Nor can a spent token end the session without its key.");
    refresh(&case, &first).header("dpop", proof(&thief)).expect_denied(401, "INVALID_REFRESH_TOKEN").await;
    refresh(&case, &second).header("dpop", proof(&client)).expect(200).await;
    case.finish();
}
