//! CORS, cookies and the check of a request's origin.

use serde_json::json;

use crate::rig::{Answer, Call, Rig};

const APP: &str = "https://app.example.com";
const OTHER: &str = "https://other.example.com";

fn rig(origins: &str) -> Rig {
    Rig::new(&format!(
        r#"policy p {{ {origins} }}
        surface user: session {{ from cookie "sid" or bearer; algorithm HS256; key key }}
        route ANY "/notes" {{ allow user }}
        flow POST "/join" {{
          allow anyone
          let member = create principal
          start user {{ principal: member.id }}
          reply 204
        }}
        flow POST "/switch" {{
          allow user
          start user {{ principal: user.subject }}
          end user {{ id: user.id, principal: user.subject }}
          reply 204
        }}
        flow POST "/logout" {{ allow user; end user {{ id: user.id, principal: user.subject }}; reply 204 }}"#
    ))
}

fn listing_the_app() -> Rig {
    rig(&format!("origins [\"{APP}\"]"))
}

fn preflight(rig: &Rig, origin: &str) -> Call {
    let call = rig.call("OPTIONS /notes").header("origin", origin).header("access-control-request-method", "PUT");
    call.header("access-control-request-headers", "authorization")
}

fn granted(answer: &Answer) -> [&str; 2] {
    [answer.header("access-control-allow-origin"), answer.header("access-control-allow-credentials")]
}

async fn cookie(rig: &Rig) -> String {
    rig.call("POST /join").gets(204, "replied").await.header("set-cookie").split(';').next().unwrap().to_owned()
}

#[tokio::test]
async fn only_a_listed_origin_may_read_replies_and_errors() {
    let rig = listing_the_app();
    let asked = preflight(&rig, APP).gets(204, "preflight").await;
    assert_eq!(granted(&asked), [APP, "true"]);
    assert_eq!(asked.header("access-control-allow-methods"), "PUT");
    assert_eq!(asked.header("access-control-allow-headers"), "authorization");
    let cookie = cookie(&rig).await;
    for call in [rig.call("GET /notes"), rig.call("GET /notes").header("cookie", &cookie), rig.call("GET /nowhere")] {
        assert_eq!(granted(&call.clone().header("origin", APP).send().await), [APP, "true"]);
        assert_eq!(call.send().await.header("vary"), "origin");
    }
    for origin in [OTHER, "null", "http://app.example.com", "https://app.example.com.example.net"] {
        assert_eq!(granted(&preflight(&rig, origin).gets(403, "cross_origin").await), ["", ""]);
        assert_eq!(granted(&rig.call("GET /notes").header("origin", origin).send().await), ["", ""]);
    }
}

#[tokio::test]
async fn any_origin_never_comes_with_cookies() {
    let rig = rig(r#"origins ["*"]"#);
    assert_eq!(granted(&preflight(&rig, OTHER).gets(204, "preflight").await), ["*", ""]);
    rig.call("POST /notes")
        .header("cookie", &cookie(&rig).await)
        .header("origin", OTHER)
        .gets(403, "cross_origin")
        .await;
}

#[tokio::test]
async fn a_preflight_is_no_way_past_a_rule() {
    assert_eq!(granted(&preflight(&rig(""), APP).gets(401, "missing").await), ["", ""]);
    let rig = listing_the_app();
    let asked = preflight(&rig, APP);
    assert_eq!(Answer::of(rig.engine.decide(asked.request().routes_only()).await).status, 401);
}

#[tokio::test]
async fn a_write_with_a_cookie_must_come_from_a_known_origin() {
    let rig = listing_the_app();
    let cookie = cookie(&rig).await;
    let call = |line| rig.call(line).header("cookie", &cookie);
    call("POST /notes").gets(200, "allowed").await;
    for (name, value) in [("origin", APP), ("origin", "https://api.example.com"), ("sec-fetch-site", "same-origin")] {
        call("POST /notes").header(name, value).gets(200, "allowed").await;
    }
    for (name, value) in [("origin", OTHER), ("origin", "null"), ("sec-fetch-site", "same-site")] {
        call("DELETE /notes").header(name, value).gets(403, "cross_origin").await;
        call("GET /notes").header(name, value).gets(200, "allowed").await;
        call("GET /notes").header("upgrade", "websocket").header(name, value).gets(403, "cross_origin").await;
        rig.call("POST /notes").bearer(&cookie.replace("sid=", "")).header(name, value).gets(200, "allowed").await;
    }
}

#[tokio::test]
async fn another_site_cannot_log_the_browser_in() {
    let rig = listing_the_app();
    assert_eq!(rig.call("POST /join").header("origin", OTHER).gets(403, "cross_origin").await.header("set-cookie"), "");
    assert_eq!(rig.step("list principal", json!({})).await, json!([]));
}

#[tokio::test]
async fn a_cookie_is_set_read_once_and_cleared() {
    let rig = rig("");
    let joined = rig.call("POST /join").gets(204, "replied").await;
    let (cookie, flags) = joined.header("set-cookie").split_once("; ").unwrap();
    assert_eq!(flags, "Max-Age=900; Path=/; HttpOnly; Secure; SameSite=Lax");
    let with = |line, cookies: &str| rig.call(line).header("cookie", cookies);
    with("GET /notes", &format!("xsid=1; sid2=2; {cookie}")).gets(200, "allowed").await;
    with("GET /notes", "theme=dark").header("cookie", cookie).gets(200, "allowed").await;
    with("GET /notes", &format!("{cookie}; sid=other")).gets(400, "ambiguous").await;
    assert!(
        with("POST /logout", cookie).gets(204, "replied").await.header("set-cookie").starts_with("sid=; Max-Age=0;")
    );
    assert!(with("GET /notes", cookie).gets(401, "ended").await.header("set-cookie").starts_with("sid=; Max-Age=0;"));
}

#[tokio::test]
async fn only_a_cookie_that_is_dead_for_good_is_cleared() {
    for (options, when_expired) in [("", "sid="), ("refresh_lifetime 1d", "")] {
        let rig = Rig::new(&format!(
            "surface web: session {{ from cookie \"sid\" or bearer; algorithm HS256; key key; {options} }}
            route GET \"/\" {{ allow web }}
            route POST \"/\" {{ allow web }}"
        ));
        let principal = rig.step("create principal", json!({})).await;
        let token = rig.token("start web", json!({ "principal": principal["id"] })).await;
        let with = |line| rig.call(line).header("cookie", &format!("sid={token}"));
        let set = |answer: crate::rig::Answer| answer.header("set-cookie").split(';').next().unwrap().to_owned();
        assert_eq!(set(with("POST /").header("origin", OTHER).gets(403, "cross_origin").await), "");
        rig.store.fails_reads.store(true, std::sync::atomic::Ordering::SeqCst);
        assert_eq!(set(with("GET /").gets(503, "unavailable").await), "");
        rig.clock.advance_millis(900_000);
        assert_eq!(set(with("GET /").gets(401, "expired").await), when_expired);
        assert_eq!(set(rig.call("GET /").bearer(&token).gets(401, "expired").await), "");
    }
}

#[tokio::test]
async fn ending_the_old_session_leaves_the_new_ones_cookie() {
    let rig = rig("");
    let old = cookie(&rig).await;
    let switched = rig.call("POST /switch").header("cookie", &old).gets(204, "replied").await;
    let last = switched.headers.get_all("set-cookie").iter().next_back().unwrap().to_str().unwrap();
    rig.call("GET /notes").header("cookie", last.split(';').next().unwrap()).gets(200, "allowed").await;
    rig.call("GET /notes").header("cookie", &old).gets(401, "ended").await;
}
