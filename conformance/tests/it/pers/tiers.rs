//! PERS's cases for its three tiers of caller (user, business and tenant admin), and for the
//! memberships that they depend on.

use serde_json::json;
use wicketgate_conformance::case;

use super::{access_token, claims, exchange, log_in, refresh, start, with_project_key};

#[tokio::test]
async fn each_tier_reaches_its_own_routes() {
    let case = start(case!()).await;
    let routes = [
        ("GET", "/users/me", [200, 403, 403]),
        ("GET", "/businesses/me", [403, 200, 403]),
        ("GET", "/tenants/me", [403, 403, 200]),
        ("POST", "/campaigns", [403, 403, 200]),
        ("POST", "/files/entity-storage-url", [200, 200, 200]),
    ];
    for (position, tier) in ["user", "business", "tenant"].into_iter().enumerate() {
        let token = access_token(&case, tier).await;
        for (method, path, statuses) in routes {
            with_project_key(&case, method, path).bearer(&token).expect(statuses[position]).await;
        }
    }
    case.finish();
}

#[tokio::test]
async fn a_token_names_its_tenant_and_business() {
    let case = start(case!()).await;
    for (tier, business) in [("user", None), ("business", Some(case.export("business_id"))), ("tenant", None)] {
        let first = log_in(&case, tier).expect(200).await;
        let second = refresh(&case, &first).expect(200).await;
        for named in [claims(&first, "/accessToken"), claims(&second, "/accessToken")] {
            assert_eq!(named["tenantId"], case.export("tenant_id"));
            assert_eq!(named["businessId"].as_str(), business);
        }
    }
    case.finish();
}

#[tokio::test]
async fn a_business_manages_campaigns_only_if_delegated() {
    let case = start(case!()).await;
    let tokens = log_in(&case, "business").unrecorded().expect(200).await;
    let manage = || with_project_key(&case, "POST", "/campaigns").bearer(tokens.text("/accessToken"));
    manage().expect_denied(403, "INSUFFICIENT_PERMISSIONS").await;
    for (roles, status) in [(json!(["business", "campaigner"]), 200), (json!(["campaigner"]), 403)] {
        let held =
            json!({ "principal": tokens.text("/user/id"), "account": case.export("business_id"), "roles": roles });
        case.step("set", "membership", held).await;
        manage().expect(status).await;
    }
    case.finish();
}

#[tokio::test]
async fn only_an_admin_needs_no_project_key() {
    let case = start(case!()).await;
    let tokens = log_in(&case, "tenant").expect(200).await;
    let allowed = case.get("/tenants/me").bearer(tokens.text("/accessToken")).expect(200).await;
    assert_eq!(allowed.header("x-auth-tenant"), case.export("tenant_id"));
    case.post("/auth/refresh").json(json!({ "refreshToken": tokens.text("/refreshToken") })).expect(200).await;
    for tier in ["user", "business"] {
        let token = access_token(&case, tier).await;
        case.post("/files/entity-storage-url").bearer(token).expect_denied(401, "PROJECT_KEY_REQUIRED").await;
    }
    case.finish();
}

#[tokio::test]
async fn asking_for_a_tier_never_grants_it() {
    let case = start(case!()).await;
    let (guest, owner) = (case.export("provider_token"), case.export("business_provider_token"));
    let shop = json!({ "businessId": case.export("business_id") });
    for body in [
        json!({ "authToken": guest, "authType": "business" }),
        json!({ "authToken": guest, "authType": "business", "context": shop }),
        json!({ "authToken": guest, "authType": "tenant" }),
        json!({ "authToken": owner, "authType": "tenant" }),
    ] {
        exchange(&case, body).expect_denied(403, "MEMBERSHIP_REQUIRED").await;
    }
    case.note("An admin of one tenant is nobody in another.");
    let elsewhere = case.post("/auth/token").header("X-Project-Key", case.export("other_project_key"));
    let admin = json!({ "authToken": case.export("admin_provider_token"), "authType": "tenant" });
    elsewhere.json(admin).expect_denied(403, "MEMBERSHIP_REQUIRED").await;
    case.finish();
}

#[tokio::test]
async fn a_business_login_picks_a_sole_membership() {
    let case = start(case!()).await;
    let sole = log_in(&case, "business").expect(200).await;
    assert_eq!(claims(&sole, "/accessToken")["role"], "business");
    let owner = sole.text("/user/id");
    let bar = case.step("create", "account", json!({ "name": "Bar", "parent": case.export("tenant_id") })).await;
    case.step("set", "membership", json!({ "principal": owner, "account": bar["id"], "roles": ["business"] })).await;

    let choices = log_in(&case, "business").expect_denied(422, "MULTIPLE_CONTEXT_SELECTION_REQUIRED").await;
    assert!(choices.json["details"]["businessIds"].as_array().unwrap().contains(&bar["id"]));
    let (token, context) = (case.export("business_provider_token"), json!({ "businessId": bar["id"] }));
    let chosen = exchange(&case, json!({ "authToken": token, "authType": "business", "context": context }));
    let token = chosen.expect(200).await.text("/accessToken");
    let allowed = with_project_key(&case, "GET", "/businesses/me").bearer(&token).expect(200).await;
    assert_eq!(allowed.header("x-auth-account"), bar["id"]);

    case.step("revoke", "membership", json!({ "principal": owner, "account": bar["id"] })).await;
    with_project_key(&case, "GET", "/businesses/me").bearer(&token).expect_denied(401, "AUTHENTICATION_REQUIRED").await;
    case.finish();
}

#[tokio::test]
async fn a_tier_ends_with_its_membership() {
    let case = start(case!()).await;
    for (tier, account) in [("tenant", "tenant_id"), ("business", "business_id")] {
        let tokens = log_in(&case, tier).unrecorded().expect(200).await;
        let tokens_again = refresh(&case, &tokens).unrecorded().expect(200).await;
        let membership = json!({ "principal": tokens.text("/user/id"), "account": case.export(account) });
        let mut demotion = membership.clone();
        demotion["roles"] = json!([]);
        case.step("set", "membership", demotion).await;
        refresh(&case, &tokens_again).expect_denied(403, "MEMBERSHIP_REQUIRED").await;
        let public = with_project_key(&case, "GET", "/campaigns").bearer(tokens.text("/accessToken"));
        let allowed = public.expect(200).await;
        assert!(allowed.json["subject"].is_null() && allowed.json["credentials"]["login"].is_null());

        case.step("revoke", "membership", membership).await;
        let (status, code) =
            if tier == "business" { (401, "INVALID_REFRESH_TOKEN") } else { (403, "MEMBERSHIP_REQUIRED") };
        refresh(&case, &tokens_again).expect_denied(status, code).await;
        if tier == "business" {
            let public = with_project_key(&case, "GET", "/campaigns").bearer(tokens.text("/accessToken"));
            public.expect_denied(401, "AUTHENTICATION_REQUIRED").await;
        }
    }
    case.finish();
}

#[tokio::test]
async fn a_revoked_business_is_no_choice() {
    let case = start(case!()).await;
    let owner = log_in(&case, "business").unrecorded().expect(200).await.text("/user/id");
    let bar = case.step("create", "account", json!({ "name": "Bar", "parent": case.export("tenant_id") })).await;
    case.step("set", "membership", json!({ "principal": owner, "account": bar["id"], "roles": ["business"] })).await;
    case.step("revoke", "account", json!({ "id": case.export("business_id") })).await;
    let token = access_token(&case, "business").await;
    let allowed = with_project_key(&case, "GET", "/businesses/me").bearer(token).expect(200).await;
    assert_eq!(allowed.header("x-auth-account"), bar["id"]);
    case.finish();
}
