//! `POST /v1/decide`: a request's description in, the decision out. `openapi.json` is its contract.

use std::fmt;
use std::net::IpAddr;

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};
use wicketgate_engine::{Decision, Fault, MAX_BODY_BYTES, Outcome};

use super::exchange::Exchange;
use super::gateway::Gateway;
use super::hearing::Hearing;
use crate::body;
use crate::settle::Judge;

/// Room for the largest body in base64, and for its headers.
const MAX_DESCRIPTION_BYTES: usize = 2 * MAX_BODY_BYTES;
const MAX_HEADERS: usize = 100;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Description {
    method: String,
    target: String,
    #[serde(default, deserialize_with = "header_map")]
    headers: HeaderMap,
    ip: Option<IpAddr>,
    body: Option<String>,
    body_base64: Option<String>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Values {
    One(String),
    Many(Vec<String>),
}

/// Keeps a name that is given twice, so that the engine can refuse a repeated credential.
fn header_map<'de, D: Deserializer<'de>>(deserializer: D) -> Result<HeaderMap, D::Error> {
    struct Headers;

    impl<'de> Visitor<'de> for Headers {
        type Value = HeaderMap;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object of headers")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<HeaderMap, A::Error> {
            let mut headers = HeaderMap::new();
            while let Some((name, values)) = entries.next_entry::<String, Values>()? {
                let name = HeaderName::try_from(name).map_err(A::Error::custom)?;
                let values = match values {
                    Values::One(value) => vec![value],
                    Values::Many(values) => values,
                };
                if headers.len() + values.len() > MAX_HEADERS {
                    return Err(A::Error::custom(format!("there are over {MAX_HEADERS} headers")));
                }
                for value in values {
                    let value = HeaderValue::try_from(value.trim_matches([' ', '\t']));
                    headers.append(&name, value.map_err(A::Error::custom)?);
                }
            }
            Ok(headers)
        }
    }

    deserializer.deserialize_map(Headers)
}

type Problem = (StatusCode, String);

fn bad(message: impl ToString) -> Problem {
    (StatusCode::BAD_REQUEST, message.to_string())
}

async fn read(gateway: &Gateway, exchange: Exchange) -> Result<Description, Problem> {
    // A web page cannot send this type to another origin unasked.
    let media_type = exchange.headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
    if !media_type.is_some_and(|media_type| media_type.trim().eq_ignore_ascii_case("application/json")) {
        return Err((StatusCode::UNSUPPORTED_MEDIA_TYPE, "send `Content-Type: application/json`".to_owned()));
    }
    match body::read(exchange.body, MAX_DESCRIPTION_BYTES, gateway.limits.body_timeout).await {
        Ok(json) => serde_json::from_slice(&json).map_err(bad),
        Err((Fault::TooLarge, detail)) => Err((StatusCode::PAYLOAD_TOO_LARGE, detail.to_owned())),
        Err((Fault::TooSlow, detail)) => Err((StatusCode::REQUEST_TIMEOUT, detail.to_owned())),
        Err((_, detail)) => Err(bad(detail)),
    }
}

pub(super) async fn answer(gateway: &Gateway, exchange: Exchange) -> Result<Value, Problem> {
    let Description { method, target, mut headers, ip, body, body_base64 } = read(gateway, exchange).await?;
    let method: Method = method.parse().map_err(bad)?;
    let body = match (body, body_base64) {
        (text, None) => text.map(String::into_bytes),
        (None, Some(encoded)) => {
            Some(base64_simd::STANDARD.decode_to_vec(encoded).map_err(|_| bad("`body_base64` is not padded base64"))?)
        }
        (Some(_), Some(_)) => return Err(bad("give `body` or `body_base64`, not both")),
    };
    let loaded = gateway.engines.load();
    loaded.reserved.remove_from(&mut headers);
    let mut hearing = Hearing::new(&gateway.observers, &gateway.limits, &loaded.engine, ip);
    let id = hearing.id.get_or_insert_with(|| loaded.engine.new_request_id()).clone();
    let request = hearing.request(&method, &target, &headers);
    Ok(describe(&id, &hearing.decide(body.as_ref().map_or(request, |body| request.with_body(body))).await))
}

fn describe(id: &str, decision: &Decision<'_>) -> Value {
    let (verdict, reason) = (decision.verdict().as_str(), decision.reason());
    match decision.outcome() {
        Outcome::NeedsBody => json!({ "id": id, "decision": verdict, "reason": reason }),
        Outcome::Allow(allowed) => json!({
            "id": id, "decision": verdict, "reason": reason,
            "identity": allowed.identity,
            "identity_headers": pairs(allowed.identity.headers()),
            "reply_headers": pairs(allowed.reply_headers.iter().map(|(name, value)| (name, value))),
        }),
        Outcome::Reply(reply) => json!({
            "id": id, "decision": verdict, "reason": reason,
            "reply": {
                "status": reply.status().as_u16(),
                "headers": pairs(reply.headers().iter()),
                "body": String::from_utf8_lossy(reply.body()),
            },
        }),
    }
}

fn pairs<'a>(headers: impl Iterator<Item = (&'a HeaderName, &'a HeaderValue)>) -> Value {
    headers.map(|(name, value)| json!([name.as_str(), String::from_utf8_lossy(value.as_bytes())])).collect()
}
