//! Benchmarks requests with a DPoP-bound token. The token is cached, but every request has a new
//! proof whose signature must be verified.

use std::time::Instant;

use http::header::AUTHORIZATION;
use http::{HeaderMap, Method};
use serde_json::json;
use wicketgate_engine::Request;
use wicketgate_protocols::dpop;
use wicketgate_protocols::jose::Algorithm::{ES256, HS256};

use crate::Workload;
use crate::fixture::{PUBLIC_URL, now, request_headers, runtime, signing_key};
use crate::tokens::engine_with_full_cache;

const PATH: &str = "/api/v1/bound";

pub(crate) fn requests() -> Workload {
    let (engine, runtime, client) = (engine_with_full_cache(), runtime(), signing_key(ES256));
    let claims = json!({
        "sub": "holder",
        "role": "payer",
        "kind": "bound_session",
        "exp": now() + 86_400,
        "cnf": { "jkt": client.key_id() },
    });
    let token = signing_key(HS256).sign(claims.to_string().as_bytes()).expect("the token is signed");
    let (url, mut serial) = ([PUBLIC_URL, PATH].concat(), 0_u64);
    let mut signed_request = move || {
        serial += 1;
        let request = dpop::Request { method: "GET", url: &url, access_token: Some(&token), now: now() };
        let proof = dpop::sign_proof(&client, &request, &format!("{serial:032x}"), None).expect("the proof is signed");
        let mut headers = request_headers();
        headers.insert(AUTHORIZATION, format!("DPoP {token}").try_into().expect("a header"));
        headers.insert("dpop", proof.try_into().expect("a header"));
        headers
    };
    Box::new(move |iterations| {
        // A proof works only once and soon expires, so each run signs its proofs before timing
        // starts.
        let requests: Vec<HeaderMap> = (0..iterations).map(|_| signed_request()).collect();
        runtime.block_on(async {
            let start = Instant::now();
            for headers in &requests {
                assert_eq!(engine.decide(Request::new(&Method::GET, PATH, headers)).await.reason(), "allowed");
            }
            start.elapsed()
        })
    })
}
