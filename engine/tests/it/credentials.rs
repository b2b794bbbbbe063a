//! Tests API keys, sessions and passwords where a policy's own tests cannot: concurrent use, and
//! what is written to the store.

use serde_json::{Value, json};

use crate::harness::{Call, Harness, count, text};

fn harness(session_options: &str) -> Harness {
    Harness::new(&declarations(session_options))
}

fn declarations(session_options: &str) -> String {
    format!(
        r#"
        surface api: api_key {{ from bearer; prefix "ak_" }}
        surface user: session {{ from bearer; algorithm HS256; key key; refresh_lifetime 1d; {session_options} }}
        service passwords: password {{}}
        route GET "/me" {{ allow api; allow user }}
        flow POST "/refresh" {{
          allow anyone
          body {{ token: secret }}
          let pair = refresh user {{ token: body.token }}
          reply {{ token: pair.token, refresh_token: pair.refresh_token }}
        }}"#
    )
}

async fn log_in(harness: &Harness) -> Value {
    let member = harness.step("create principal", json!({})).await;
    harness.step("start user", json!({ "principal": member["id"] })).await
}

fn refresh(harness: &Harness, pair: &Value) -> Call {
    harness.call("POST /refresh").body(json!({ "token": pair["refresh_token"] }))
}

#[tokio::test(flavor = "multi_thread")]
async fn max_uses_holds_under_50_racers() {
    let harness = harness("");
    for uses in [1, 7, 50] {
        let token = harness.token("issue api", json!({ "account": "a", "max_uses": uses })).await;
        let answers = harness.call("GET /me").bearer(&token).race().await;
        assert_eq!((count(&answers, 200), count(&answers, 401)), (uses, 50 - uses));
        harness.call("GET /me").bearer(&token).expect_decision(401, "used_up").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn of_50_refreshes_with_one_token_one_succeeds() {
    for (options, status, reason) in [("on_reuse refuse", 200, "allowed"), ("on_reuse end", 401, "ended")] {
        let harness = harness(options);
        let answers = refresh(&harness, &log_in(&harness).await).race().await;
        assert_eq!((count(&answers, 200), count(&answers, 401)), (1, 49));
        let winner = answers.iter().find(|answer| answer.status == 200).unwrap();
        harness.call("GET /me").bearer(text(&winner.json["token"])).expect_decision(status, reason).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn within_the_grace_50_refreshes_get_one_successor() {
    let harness = harness("grace 10s");
    let first = log_in(&harness).await;
    let answers = refresh(&harness, &first).race().await;
    assert!(answers.iter().all(|answer| answer.status == 200 && answer.json == answers[0].json));
    harness.clock.advance_millis(9999);
    assert_eq!(refresh(&harness, &first).expect_decision(200, "replied").await.json, answers[0].json);
    harness.clock.advance_millis(1);
    refresh(&harness, &first).expect_decision(401, "reused").await;
    refresh(&harness, &answers[0].json).expect_decision(401, "ended").await;
}

#[tokio::test]
async fn the_grace_is_only_for_the_token_just_consumed() {
    let harness = harness("grace 10s");
    let first = log_in(&harness).await;
    let second = refresh(&harness, &first).expect_decision(200, "replied").await.json;
    refresh(&harness, &second).expect_decision(200, "replied").await;
    refresh(&harness, &first).expect_decision(401, "reused").await;
}

#[tokio::test]
async fn a_new_max_age_ends_sessions_that_began_before_it() {
    let before = harness("");
    let pair = log_in(&before).await;
    let after = Harness::with(&declarations("max_age 1h"), |builder| builder.store(before.store.clone()));
    after.clock.advance_millis(3_600_000);
    refresh(&after, &pair).expect_decision(401, "ended").await;
}

#[tokio::test]
async fn no_credential_is_stored_in_plain_text() {
    let harness = harness("grace 10s");
    let key = harness.token("issue api", json!({ "account": "a" })).await;
    let first = log_in(&harness).await;
    let pair = refresh(&harness, &first).expect_decision(200, "replied").await.json;
    harness.step("set passwords", json!({ "principal": first["subject"], "password": "correct horse" })).await;
    let mut stored = String::new();
    for table in ["api_key/api", "api_key_digest/api", "session/user", "password/passwords"] {
        let rows = harness.rows(table).await;
        assert_eq!(rows.len(), 1, "{table}");
        stored += &format!("{rows:?}");
    }
    let part = |token: &Value, nth| text(token).split('.').nth(nth).unwrap().to_owned();
    let claims = base64_simd::URL_SAFE_NO_PAD.decode_to_vec(part(&pair["refresh_token"], 1)).unwrap();
    let claims: Value = serde_json::from_slice(&claims).unwrap();
    let signatures = [part(&pair["token"], 2), part(&pair["refresh_token"], 2)];
    for secret in [&key.replace("ak_", ""), &signatures[0], &signatures[1], text(&claims["jti"]), "correct horse"] {
        assert!(!stored.contains(secret), "{secret} is in {stored}");
    }
    assert!(stored.contains("$argon2id$v=19$m=19456,t=2,p=1$"));
}

#[tokio::test]
async fn dead_keys_and_sessions_are_swept() {
    let harness = harness("");
    log_in(&harness).await;
    let lasting = harness.token("issue api", json!({ "account": "a" })).await;
    harness.step("issue api", json!({ "account": "a", "lifetime": "1h" })).await;
    let revoked = harness.step("issue api", json!({ "account": "a" })).await;
    harness.step("revoke api", json!({ "id": revoked["id"] })).await;
    let once = harness.token("issue api", json!({ "account": "a", "max_uses": 1 })).await;
    harness.call("GET /me").bearer(&once).expect_decision(200, "allowed").await;
    harness.clock.advance_millis(31 * 86_400_000);
    harness.engine.sweep().await.unwrap();
    for (table, left) in [("api_key/api", 1), ("api_key_digest/api", 1), ("session/user", 0)] {
        assert_eq!(harness.rows(table).await.len(), left, "{table}");
    }
    harness.call("GET /me").bearer(&lasting).expect_decision(200, "allowed").await;
}
