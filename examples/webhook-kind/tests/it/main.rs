//! The kind is checked, tested and explained like a built-in one.

use std::process::Command;
use std::sync::Arc;

use http::{HeaderMap, Method};
use webhook_kind::SignedWebhook;
use wicketgate_engine::ports::VirtualClock;
use wicketgate_engine::{Engine, Policy, PolicyError, Registry, Request, Time};

const BILLING: &str = include_str!("../../billing.gate");
const KEY: &str = "0f3c9a7be1d2485f6a90c4e87b1d3f25a6c8e0b4";
/// From `printf '1700000000.{"paid":10}' | openssl dgst -sha256 -hmac KEY`.
const TAG: &str = "9aabb7949ddb7847e61a8fa5803a5bc32e61f402006413c953fb3e693765bc46";

fn parse(source: &str) -> Result<Policy, PolicyError> {
    Policy::parse_with(source, Registry::default().with(SignedWebhook))
}

#[test]
fn the_example_passes_its_policys_tests_and_explains_a_denial() {
    let run = Command::new(env!("CARGO_BIN_EXE_webhook-kind")).env_remove("BILLING_WEBHOOK_KEY").output().unwrap();
    let output = String::from_utf8(run.stdout).unwrap();
    assert!(run.status.success(), "{}", String::from_utf8_lossy(&run.stderr));
    assert!(output.starts_with("passed: a delivery passes once"), "{output}");
    assert!(
        output.lines().any(|line| line.contains("surface") && line.contains("does not match the body")),
        "{output}"
    );
}

#[test]
fn the_checker_knows_its_options_reasons_and_fields() {
    let faults = [
        ("tolerance 2m", "tolerence 2m", "`tolerance`"),
        ("tolerance 2m", "tolerance 2h", "above-maximum"),
        ("  key webhook_key\n", "", "missing-option"),
        ("on replayed", "on replaid", "`replayed`"),
        ("allow payments", "allow payments when payments.sent < now", "unknown-field"),
    ];
    for (right, wrong, expected) in faults {
        let error = parse(&BILLING.replace(right, wrong)).unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
    assert!(Policy::parse(BILLING).unwrap_err().to_string().contains("unknown-kind"));
}

#[tokio::test]
async fn a_signature_from_openssl_passes_once_however_its_time_is_spelled() {
    let (policy, clock) = (parse(BILLING).unwrap(), Arc::new(VirtualClock::new(Time::from_seconds(1_700_000_000))));
    assert!(Engine::builder(&policy).environment(|_| Some("short".into())).build().is_err());
    let engine = Engine::builder(&policy).environment(|_| Some(KEY.into())).clock(clock).build().unwrap();
    for (time, reason) in [("1700000001", "invalid"), ("1700000000", "allowed"), ("+01700000000", "replayed")] {
        let headers =
            HeaderMap::from_iter([("x-signature".parse().unwrap(), format!("t={time},v1={TAG}").parse().unwrap())]);
        let request = Request::new(&Method::POST, "/events", &headers).with_body(br#"{"paid":10}"#);
        assert_eq!(engine.decide(request).await.reason(), reason);
    }
}
