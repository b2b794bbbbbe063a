//! The `wallet` kind, where a policy's own tests cannot reach.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use serde_json::{Value, json};
use wicketgate_engine::plugin::{
    Context, Failure, Field, UnverifiedWallet, Wallet, WalletChallenge, WalletNetwork, WalletProof, WalletScheme,
};
use wicketgate_engine::ports::{Http, Outage, async_trait};
use wicketgate_engine::testing::run_tests;
use wicketgate_engine::{Engine, Policy, Registry};
use wicketgate_protocols::signers::{EvmWallet, XrplWallet};

use crate::harness::{Call, Harness, count, policy, text};

const POLICY: &str = r#"
secret node = env "NODE" or none
service wallets: wallet {
  siwe { main: { chain_id: 1, rpc: node } }
  xrpl { plain: { form: raw }, signed: { form: transaction }, both: { form: either } }
  lifetime 1m
  max_pending 3
}
flow POST "/ask" {
  allow anyone
  body { network: string, address: string?, public_key: string? }
  let made = challenge wallets {
    network: body.network, address: body.address, public_key: body.public_key
    url: "https://app.example", statement: "one\ntwo"
  }
  reply made
}
flow POST "/answer" {
  allow anyone
  body { id: string?, message: string?, signature: string }
  let proved = verify wallets { id: body.id, message: body.message, signature: body.signature }
  reply proved
}
"#;
const NODE: &str = "https://node.example/an-api-key";
const YES: &str = r#"{"result":"0x1626ba7e00000000000000000000000000000000000000000000000000000000"}"#;

fn ask(harness: &Harness, network: &str, seed: &str) -> Call {
    harness.call("POST /ask").body(match network {
        "main" => json!({ "network": network, "address": EvmWallet::from_seed(seed.as_bytes()).address().to_string() }),
        _ => json!({ "network": network, "public_key": XrplWallet::ed25519(seed.as_bytes()).public_key().to_string() }),
    })
}

fn answer(harness: &Harness, challenge: &Value, signature: &str) -> Call {
    harness.call("POST /answer").body(json!({ "id": challenge["id"], "signature": signature }))
}

fn evm_signature(seed: &str, challenge: &Value) -> String {
    let wallet = EvmWallet::from_seed(seed.as_bytes());
    data_encoding::HEXLOWER.encode(&wallet.sign(text(&challenge["message"]).as_bytes()))
}

#[tokio::test]
async fn of_50_simultaneous_answers_one_succeeds() {
    let harness = Harness::new(POLICY);
    let challenge = ask(&harness, "main", "a").send().await.json;
    let answers = answer(&harness, &challenge, &evm_signature("a", &challenge)).race().await;
    assert_eq!((count(&answers, 200), count(&answers, 401)), (1, 49));
}

#[tokio::test]
async fn unfinished_challenges_are_capped_and_swept() {
    let harness = Harness::new(POLICY);
    for _ in 0..3 {
        ask(&harness, "main", "a").expect_decision(200, "replied").await;
    }
    ask(&harness, "main", "b").expect_decision(429, "rate_limited").await;
    assert_eq!(harness.rows("wallet/wallets").await.len(), 3);
    harness.clock.advance_millis(60_001);
    harness.engine.sweep().await.unwrap();
    assert_eq!(harness.rows("wallet/wallets").await.len(), 0);
    ask(&harness, "main", "b").expect_decision(200, "replied").await;
}

#[tokio::test]
async fn a_message_beside_the_id_must_be_the_challenges_own() {
    let harness = Harness::new(POLICY);
    let challenge = ask(&harness, "main", "a").send().await.json;
    assert!(text(&challenge["message"]).contains("\n\none?two\n\n"));
    let with = |id: &Value, message: &Value| {
        harness
            .call("POST /answer")
            .body(json!({ "id": id, "message": message, "signature": evm_signature("a", &challenge) }))
    };
    with(&challenge["id"], &json!("other")).expect_decision(401, "invalid").await;
    with(&Value::Null, &challenge["message"]).expect_decision(401, "bad_challenge").await;
    with(&Value::Null, &Value::Null).expect_decision(400, "bad_request").await;
    assert_eq!(
        with(&challenge["id"], &challenge["message"]).expect_decision(200, "replied").await.json["by_contract"],
        false
    );
}

#[tokio::test]
async fn each_xrpl_network_takes_the_forms_that_it_names() {
    let wallet = XrplWallet::ed25519(b"a");
    for (network, statuses) in [("plain", [200, 401]), ("signed", [401, 200]), ("both", [200, 200])] {
        let harness = Harness::new(POLICY);
        for (is_raw, status) in [true, false].into_iter().zip(statuses) {
            let challenge = ask(&harness, network, "a").send().await.json;
            let bytes = data_encoding::HEXUPPER.decode(text(&challenge["message"]).as_bytes()).unwrap();
            let proof = if is_raw { wallet.sign(&bytes) } else { wallet.sign_transaction(&bytes).unwrap() };
            let answer = answer(&harness, &challenge, &data_encoding::HEXUPPER.encode(&proof)).send().await;
            assert_eq!(answer.status, status, "{network}, raw: {is_raw}");
        }
    }
}

struct Node {
    call: Option<(u16, &'static str)>,
    chain: &'static str,
}

#[async_trait]
impl Http for Node {
    async fn send(&self, request: Request<Bytes>, _: Duration) -> Result<Response<Bytes>, Outage> {
        let (status, body) = match text(&serde_json::from_slice::<Value>(request.body()).unwrap()["method"]) {
            "eth_chainId" => (200, json!({ "result": self.chain }).to_string()),
            _ => self.call.map(|(status, body)| (status, body.to_owned())).ok_or_else(|| Outage::new("timed out"))?,
        };
        Ok(Response::builder().status(status).body(body.into()).unwrap())
    }
}

fn with_node(call: Option<(u16, &'static str)>, chain: &'static str) -> Harness {
    Harness::with(POLICY, |builder| builder.environment(|_| Some(NODE.to_owned())).http(Arc::new(Node { call, chain })))
}

#[tokio::test]
async fn only_a_contracts_own_answer_decides() {
    let cases = [
        (Some((200, YES)), "0x1", 200),
        (Some((200, r#"{"result":"0x"}"#)), "0x1", 401),
        (Some((200, r#"{"result":"0x1626ba7e"}"#)), "0x1", 401),
        (Some((200, r#"{"error":{"code":3,"message":"no"}}"#)), "0x1", 401),
        (Some((200, r#"{"error":{"code":-32000,"message":"execution reverted"}}"#)), "0x1", 401),
        (Some((200, YES)), "0x5", 503),
        (Some((200, r#"{"error":{"code":-32005,"message":"an-api-key is over its quota"}}"#)), "0x1", 503),
        (Some((200, r#"{"result":"0xzz"}"#)), "0x1", 503),
        (Some((200, "<html>")), "0x1", 503),
        (Some((500, YES)), "0x1", 503),
        (None, "0x1", 503),
    ];
    for (call, chain, status) in cases {
        let harness = with_node(call, chain);
        let challenge = ask(&harness, "main", "a").send().await.json;
        let answer = answer(&harness, &challenge, "0x01").send().await;
        assert_eq!((answer.status, answer.json["by_contract"] == true), (status, status == 200), "{call:?} {chain}");
        assert!(!answer.log.to_string().contains("an-api-key"));
    }
}

#[tokio::test]
async fn a_keys_signature_needs_no_node() {
    let harness = with_node(None, "0x1");
    let challenge = ask(&harness, "main", "a").send().await.json;
    answer(&harness, &challenge, &"00".repeat(9000)).expect_decision(401, "invalid").await;
    answer(&harness, &challenge, &evm_signature("a", &challenge)).expect_decision(200, "replied").await;
}

#[test]
fn every_kind_of_pending_login_needs_room_and_time() {
    let oidc =
        r#"oidc { issuer "https://a.example"; client_id "a"; redirect_urls ["https://b.example"]; algorithms [ES256];"#;
    for kind in ["wallet { algorand { a: {} };", "authenticator {", oidc] {
        for (option, problem) in
            [("lifetime 999ms", "too short to finish a login"), ("max_pending 0", "no one could log in")]
        {
            let error = Policy::parse(format!("gate 1\npolicy p\nservice s: {kind} {option} }}")).unwrap_err();
            assert!(error.render("p", false).contains(problem), "{kind} {option}");
        }
    }
}

#[test]
fn unusable_options_are_refused() {
    for (options, problem) in [
        ("", "has no network"),
        ("algorand { a: {} }; xrpl { a: { form: raw } }", "of another network"),
        ("siwe { a: { chain_id: 1 }, b: { chain_id: 1 } }", "of another network"),
        ("algorand { a: {} }; attributes { address: string }", "a name that this kind uses"),
    ] {
        let error = Policy::parse(format!("gate 1\npolicy p\nservice w: wallet {{ {options} }}")).unwrap_err();
        assert!(error.render("p", false).contains(problem), "{options}");
    }
    let error = Engine::builder(&policy(POLICY)).environment(|_| Some("wss://an-api-key".into())).build().unwrap_err();
    assert_eq!(
        error.to_string(),
        "`siwe` of `wallets` has a network `main` that has an `rpc` that is not an https URL"
    );
}

/// A scheme from outside the engine, whose signature is the address and the message.
struct Echo;

impl WalletScheme for Echo {
    fn name(&self) -> &'static str {
        "echo"
    }

    fn doc(&self) -> &'static str {
        "Networks that prove nothing."
    }

    fn network_fields(&self) -> Vec<Field> {
        Vec::new()
    }

    fn network(&self, _: &wicketgate_engine::Value) -> Result<Box<dyn WalletNetwork>, String> {
        Ok(Box::new(Self))
    }
}

#[async_trait]
impl WalletNetwork for Echo {
    fn wallet(&self, UnverifiedWallet { address, .. }: UnverifiedWallet<'_>) -> Result<Wallet, Failure> {
        Ok(Wallet::new(address.unwrap().to_lowercase(), None))
    }

    fn message(&self, challenge: &WalletChallenge) -> Result<String, Failure> {
        Ok(challenge.id.clone())
    }

    async fn verify(
        &self,
        challenge: &WalletChallenge,
        message: &str,
        signature: &str,
        _: &mut Context<'_>,
    ) -> Result<WalletProof, Failure> {
        let is_right = signature == format!("{} {message}", challenge.wallet.address);
        is_right.then_some(WalletProof::Key).ok_or_else(|| Failure::refuse("invalid"))
    }
}

#[tokio::test]
async fn a_scheme_can_be_added_beside_the_built_in_ones() {
    let source = r#"gate 1
        policy p
        service w: wallet { echo { canyon: {} }; algorand { algo: {} } }
        flow POST "/" { allow anyone; body { id: string, it: string }; verify w { id: body.id, signature: body.it }; reply }
        test "echo" {
          let made = challenge w { network: "canyon", address: "ANN", statement: "" }
          POST "/" { body: { id: made.id, it: "bob {made.message}" } } => 401
          POST "/" { body: { id: made.id, it: "ann {made.message}" } } => 200
          POST "/" { body: { id: made.id, it: "ann {made.message}" } } => 401
        }"#;
    assert!(Policy::parse(source).is_err());
    let policy = Policy::parse_with(source, Registry::default().with_wallet_scheme(Echo)).unwrap();
    let report = run_tests(&policy).await.unwrap();
    assert!(report.passed() && report.tests.len() == 1, "{report:?}");
}
