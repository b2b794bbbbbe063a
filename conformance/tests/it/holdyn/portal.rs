//! Holdyn's cases for portal sessions, which a participant gets in exchange for an access token and
//! can use on only one transaction.

use serde_json::json;
use wicketgate_conformance::{START, case};

use super::{FUND, PORTAL_SECRET, TRANSACTION, exchange, invite, portal_session, start, verified_claims};

#[tokio::test]
async fn an_access_token_buys_a_portal_session() {
    let case = start(case!()).await;
    let made = invite(&case, json!({ "role": "payer" })).expect(201).await;
    let session = exchange(&case, &made).expect(200).await.text("/session_token");
    case.get(TRANSACTION).header("X-Portal-Session", &session).expect(200).await;
    case.post(FUND).bearer(&session).expect(200).await;
    case.post("/portal/session").expect_denied(401, "invalid_access_token").await;
    case.get(TRANSACTION).expect_denied(401, "invalid_portal_session").await;

    let documented = json!({
        "sub": made.text("/id"),
        "tid": "b2btxn_sandbox",
        "role": "payer",
        "perms": ["view_transaction", "fund_transaction"],
        "kind": "portal_session",
        "iat": START.seconds(),
        "exp": START.seconds() + 30 * 60,
    });
    assert_eq!(verified_claims(&session, PORTAL_SECRET), documented);
    case.finish();
}

#[tokio::test]
async fn a_portal_session_lasts_30_minutes_and_is_renewed_by_exchange() {
    let case = start(case!()).await;
    let made = invite(&case, json!({ "role": "viewer" })).unrecorded().expect(201).await;
    let view = |session: &str| case.get(TRANSACTION).header("X-Portal-Session", session);
    let session = exchange(&case, &made).unrecorded().expect(200).await.text("/session_token");
    case.advance("1799s");
    view(&session).expect(200).await;
    case.advance("1s");
    view(&session).expect_denied(401, "expired_portal_session").await;
    view(&exchange(&case, &made).expect(200).await.text("/session_token")).unrecorded().expect(200).await;
    case.finish();
}

#[tokio::test]
async fn only_the_transactions_beneficiary_approves() {
    let (case, approve) = (start(case!()).await, format!("{TRANSACTION}/approve"));
    let payee = portal_session(&case, "beneficiary").await;
    case.post(&approve).bearer(&payee).expect(200).await;
    case.post("/portal/transactions/x/approve").bearer(&payee).expect_denied(403, "insufficient_permission").await;
    for role in ["viewer", "payer"] {
        case.post(&approve)
            .bearer(portal_session(&case, role).await)
            .expect_denied(403, "insufficient_permission")
            .await;
    }
    case.finish();
}

#[tokio::test]
async fn a_portal_session_has_one_transaction_and_its_permissions() {
    let case = start(case!()).await;
    let payer = portal_session(&case, "payer").await;
    for (method, path) in [("GET", "/portal/transactions/b2btxn_other"), ("POST", "/portal/transactions/x/fund")] {
        case.request(method, path).bearer(&payer).expect_denied(403, "insufficient_permission").await;
    }
    case.get(&format!("{TRANSACTION}/../b2btxn_other")).bearer(&payer).expect_denied(400, "invalid_request").await;
    for role in ["viewer", "beneficiary"] {
        case.post(FUND).bearer(portal_session(&case, role).await).expect_denied(403, "insufficient_permission").await;
    }
    case.finish();
}
