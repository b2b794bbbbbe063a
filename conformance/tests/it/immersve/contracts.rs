//! Immersve's cases for smart-contract wallets (EIP-1271), whose signatures are checked by calling
//! a mock JSON-RPC node.

use serde_json::{Value, json};
use wicketgate_conformance::{Case, Reply, Setup, case, json_response};

use super::{Wallet, complete, start};

const CONTRACT: &str = "0x00000000000000000000000000000000000c0de5";
/// The only signature that the mock contract accepts.
const ACCEPTED: &str = "0x600d";
/// A signature that makes the mock node answer 429.
const OVERLOADING: &str = "0xb0b0";

/// Configures mock nodes for two networks. Each node reports the chain id in its URL's path.
fn with_nodes(setup: Setup) -> Setup {
    let setup = setup.env("IMMERSVE_POLYGON_AMOY_RPC", "https://node.example/0x13882");
    setup.env("IMMERSVE_BASE_MAINNET_RPC", "https://node.example/0x2105").mock_http(|request| {
        let call: Value = serde_json::from_slice(request.body()).unwrap();
        let data = call["params"][0]["data"].as_str().unwrap_or_default();
        let holds = |signature: &str| data.ends_with(&format!("{:0<64}", signature.trim_start_matches("0x")));
        Ok(match call["method"].as_str().unwrap() {
            "eth_chainId" => json_response(200, &json!({ "result": request.uri().path().trim_start_matches('/') })),
            _ if holds(OVERLOADING) => json_response(429, &json!({})),
            _ if holds(ACCEPTED) => json_response(200, &json!({ "result": format!("0x{:0<64}", "1626ba7e") })),
            _ => json_response(200, &json!({ "error": { "code": 3, "message": "execution reverted" } })),
        })
    })
}

async fn request_challenge(case: &Case, network: &str) -> Reply {
    Wallet::evm("")
        .request_challenge(case, json!({ "address": CONTRACT, "network": network }))
        .unrecorded()
        .expect(200)
        .await
}

#[tokio::test]
async fn a_contract_wallet_logs_in_on_its_own_network() {
    let case = start(with_nodes(case!())).await;
    let login = request_challenge(&case, "polygon-amoy").await;
    complete(&case, &login, "0x0bad").expect_denied(403, "INVALID_SIGNATURE").await;
    complete(&case, &login, ACCEPTED).expect(200).await;
    case.note("The same address on another network may have other owners.");
    complete(&case, &request_challenge(&case, "base-mainnet").await, ACCEPTED).expect_denied(403, "FORBIDDEN").await;
    case.note("A network with no JSON-RPC URL.");
    complete(&case, &request_challenge(&case, "sei-mainnet").await, ACCEPTED)
        .expect_denied(403, "INVALID_SIGNATURE")
        .await;
    case.finish();
}

#[tokio::test]
async fn a_nodes_outage_is_503_and_spends_nothing() {
    let case = start(with_nodes(case!())).await;
    let login = request_challenge(&case, "polygon-amoy").await;
    complete(&case, &login, OVERLOADING).expect_denied(503, "SERVICE_UNAVAILABLE").await;
    complete(&case, &login, ACCEPTED).expect(200).await;
    case.finish();
}
