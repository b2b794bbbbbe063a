//! Verifies a contract wallet's signature (ERC-1271) for the `siwe` scheme, by calling the contract
//! through a JSON-RPC node.

use std::time::Duration;

use data_encoding::{HEXLOWER, HEXLOWER_PERMISSIVE};
use http::header::CONTENT_TYPE;
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value as Json, json};
use wicketgate_engine::plugin::{Context, Failure};
use wicketgate_engine::ports::Outage;
use wicketgate_protocols::evm::{erc1271_accepts, erc1271_call_data};
use wicketgate_protocols::siwe::Message;

use crate::support::urls::{Cleartext, parse_outbound_url};

const TIMEOUT: Duration = Duration::from_secs(5);
/// The gas limit of the call, enough for several P-256 checks in Solidity. A client can name any
/// contract, so its work must be bounded.
const GAS: u64 = 3_000_000;
/// The error code of a reverted call in the Ethereum execution API.
const REVERTED: i64 = 3;
/// Phrases in an error's message that mean the contract failed. Nodes use generic error codes for
/// this, so only the text distinguishes it from a problem with the node.
const HALT_MESSAGES: [&str; 6] =
    ["revert", "out of gas", "invalid opcode", "invalid jump", "evm error", "vm execution error"];

pub(super) struct Node {
    /// Secret, because RPC providers put the API key in the path.
    url: SecretString,
    chain_id: u64,
}

impl Node {
    pub(super) fn new(url: &str, cleartext: Cleartext, chain_id: u64) -> Result<Self, &'static str> {
        Ok(Self { url: parse_outbound_url(url, cleartext)?.as_str().into(), chain_id })
    }

    /// Whether the contract at the message's address accepts the signature. A contract that reverts
    /// rejects it. A failure of the node is an outage.
    pub(super) async fn contract_accepts(
        &self,
        message: &Message,
        signature: &[u8],
        context: &mut Context<'_>,
    ) -> Result<bool, Failure> {
        let data = format!("0x{}", HEXLOWER.encode(&erc1271_call_data(message.as_str().as_bytes(), signature)));
        let call = json!({ "to": message.fields().address.to_string(), "data": data, "gas": format!("{GAS:#x}") });
        let Some(digits) = self.call("eth_call", json!([call, "latest"]), context).await? else { return Ok(false) };
        let result =
            HEXLOWER_PERMISSIVE.decode(digits.as_bytes()).map_err(|_| outage("gave a result that is not hex"))?;
        if !erc1271_accepts(&result) {
            return Ok(false);
        }
        // The node must serve the configured chain. On another chain, someone else may control the
        // contract at this address.
        let served = self.call("eth_chainId", json!([]), context).await?;
        let served = served.and_then(|digits| u64::from_str_radix(&digits, 16).ok());
        if served == Some(self.chain_id) { Ok(true) } else { Err(outage("serves another chain")) }
    }

    /// Makes a JSON-RPC call. Returns the result's hex digits, or `None` if the contract failed.
    async fn call(&self, method: &str, params: Json, context: &mut Context<'_>) -> Result<Option<String>, Failure> {
        let body = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }).to_string();
        let request = http::Request::post(self.url.expose_secret()).header(CONTENT_TYPE, "application/json");
        let request = request.body(body.into()).map_err(|_| Failure::internal("the JSON-RPC URL is not valid"))?;
        let reply = context.fetch(request, TIMEOUT).await?;
        if !reply.status().is_success() {
            return Err(outage(&format!("answered {}", reply.status())));
        }
        let answer: Json = serde_json::from_slice(reply.body()).unwrap_or_default();
        let digits = answer.get("result").and_then(Json::as_str).and_then(|result| result.strip_prefix("0x"));
        match (answer.get("error").filter(|error| !error.is_null()), digits) {
            (Some(error), _) if is_halt(error) => Ok(None),
            // Only the code is reported, because the node's message may quote the secret URL.
            (Some(error), _) => Err(outage(&format!("gave error {}", code(error).unwrap_or_default()))),
            (None, Some(digits)) => Ok(Some(digits.to_owned())),
            (None, None) => Err(outage("gave no result")),
        }
    }
}

fn code(error: &Json) -> Option<i64> {
    error.get("code")?.as_i64()
}

fn is_halt(error: &Json) -> bool {
    let message = error.get("message").and_then(Json::as_str).unwrap_or_default().to_ascii_lowercase();
    code(error) == Some(REVERTED) || HALT_MESSAGES.iter().any(|halt| message.contains(halt))
}

fn outage(what: &str) -> Failure {
    Outage::new(format!("the JSON-RPC node {what}")).into()
}
