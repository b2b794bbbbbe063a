//! What a policy's own tests cannot show of keys, sessions and passwords: races, and what rests in the store.

use serde_json::{Value, json};

use crate::rig::{Call, Rig, count, text};

fn rig(session_options: &str) -> Rig {
    Rig::new(&declarations(session_options))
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

async fn log_in(rig: &Rig) -> Value {
    let member = rig.step("create principal", json!({})).await;
    rig.step("start user", json!({ "principal": member["id"] })).await
}

fn refresh(rig: &Rig, pair: &Value) -> Call {
    rig.call("POST /refresh").body(json!({ "token": pair["refresh_token"] }))
}

#[tokio::test(flavor = "multi_thread")]
async fn max_uses_holds_under_50_racers() {
    let rig = rig("");
    for uses in [1, 7, 50] {
        let token = rig.token("issue api", json!({ "account": "a", "max_uses": uses })).await;
        let answers = rig.call("GET /me").bearer(&token).race().await;
        assert_eq!((count(&answers, 200), count(&answers, 401)), (uses, 50 - uses));
        rig.call("GET /me").bearer(&token).gets(401, "used_up").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn of_50_refreshes_with_one_token_one_succeeds() {
    for (options, status, reason) in [("on_reuse refuse", 200, "allowed"), ("on_reuse end", 401, "ended")] {
        let rig = rig(options);
        let answers = refresh(&rig, &log_in(&rig).await).race().await;
        assert_eq!((count(&answers, 200), count(&answers, 401)), (1, 49));
        let winner = answers.iter().find(|answer| answer.status == 200).unwrap();
        rig.call("GET /me").bearer(text(&winner.json["token"])).gets(status, reason).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn within_the_grace_50_refreshes_get_one_successor() {
    let rig = rig("grace 10s");
    let first = log_in(&rig).await;
    let answers = refresh(&rig, &first).race().await;
    assert!(answers.iter().all(|answer| answer.status == 200 && answer.json == answers[0].json));
    rig.clock.advance_millis(9999);
    assert_eq!(refresh(&rig, &first).gets(200, "replied").await.json, answers[0].json);
    rig.clock.advance_millis(1);
    refresh(&rig, &first).gets(401, "reused").await;
    refresh(&rig, &answers[0].json).gets(401, "ended").await;
}

#[tokio::test]
async fn the_grace_is_only_for_the_token_just_spent() {
    let rig = rig("grace 10s");
    let first = log_in(&rig).await;
    let second = refresh(&rig, &first).gets(200, "replied").await.json;
    refresh(&rig, &second).gets(200, "replied").await;
    refresh(&rig, &first).gets(401, "reused").await;
}

#[tokio::test]
async fn a_new_max_age_ends_sessions_that_began_before_it() {
    let before = rig("");
    let pair = log_in(&before).await;
    let after = Rig::with(&declarations("max_age 1h"), |builder| builder.store(before.store.clone()));
    after.clock.advance_millis(3_600_000);
    refresh(&after, &pair).gets(401, "ended").await;
}

#[tokio::test]
async fn no_credential_rests_in_the_store() {
    let rig = rig("grace 10s");
    let key = rig.token("issue api", json!({ "account": "a" })).await;
    let first = log_in(&rig).await;
    let pair = refresh(&rig, &first).gets(200, "replied").await.json;
    rig.step("set passwords", json!({ "principal": first["subject"], "password": "correct horse" })).await;
    let mut stored = String::new();
    for table in ["api_key/api", "api_key_digest/api", "session/user", "password/passwords"] {
        let rows = rig.rows(table).await;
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
    let rig = rig("");
    log_in(&rig).await;
    let lasting = rig.token("issue api", json!({ "account": "a" })).await;
    rig.step("issue api", json!({ "account": "a", "lifetime": "1h" })).await;
    let revoked = rig.step("issue api", json!({ "account": "a" })).await;
    rig.step("revoke api", json!({ "id": revoked["id"] })).await;
    let once = rig.token("issue api", json!({ "account": "a", "max_uses": 1 })).await;
    rig.call("GET /me").bearer(&once).gets(200, "allowed").await;
    rig.clock.advance_millis(31 * 86_400_000);
    rig.engine.sweep().await.unwrap();
    for (table, left) in [("api_key/api", 1), ("api_key_digest/api", 1), ("session/user", 0)] {
        assert_eq!(rig.rows(table).await.len(), left, "{table}");
    }
    rig.call("GET /me").bearer(&lasting).gets(200, "allowed").await;
}
