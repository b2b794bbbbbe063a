//! Tests that a client that uses up a bounded resource leaves enough of it for everyone else.

use std::sync::Arc;

use serde_json::json;
use tokio::task::JoinSet;
use wicketgate_engine::Time;
use wicketgate_engine::ports::{Counters, MemoryCounters, Novelty};

use crate::harness::{Call, Harness, TestResponse};

async fn status_from(call: Call, address: String, harness: Harness) -> u16 {
    TestResponse::of(harness.engine.decide(call.request().with_ip(address.parse().unwrap())).await).status
}

#[tokio::test]
async fn a_flood_of_logins_from_one_network_does_not_stop_another() {
    let harness = Harness::new(
        r#"service passwords: password {}
        flow POST "/login" { allow anyone; verify passwords { name: "nobody", password: key }; reply 204 }"#,
    );
    let log_in = |address: String| status_from(harness.call("POST /login"), address, harness.clone());
    let mut flood: JoinSet<_> = (0..400).map(|host| log_in(format!("2001:db8::{host:x}"))).collect();
    while flood.join_next().await.unwrap().unwrap() != 503 {}
    assert_eq!(log_in("2001:db8:0:1::1".into()).await, 401);
}

#[tokio::test]
async fn a_flood_of_challenges_leaves_a_bounded_reserve_for_other_networks() {
    let harness = Harness::new(
        r#"service wallets: wallet { siwe { main: { chain_id: 1 } }; lifetime 1m; max_pending 20 }
        flow POST "/ask" {
          allow anyone
          body { address: string }
          challenge wallets { network: "main", address: body.address, url: "https://app.example", statement: "Hi" }
          reply 204
        }"#,
    );
    let accepted = async |addresses: Vec<String>| {
        let mut accepted = 0;
        for address in addresses {
            let call = harness.call("POST /ask").body(json!({ "address": format!("0x{:040}", 1) }));
            let status = status_from(call, address, harness.clone()).await;
            assert!(matches!(status, 204 | 429), "{status}");
            accepted += usize::from(status == 204);
        }
        accepted
    };
    assert_eq!(accepted((0..200).map(|host| format!("2001:db8::{host:x}")).collect()).await, 20);
    assert_eq!(accepted(vec!["192.0.2.1".into(); 50]).await, 2, "a second flood gets a tenth");
    assert_eq!(accepted((0..50).map(|host| format!("198.51.100.{host}")).collect()).await, 18);
    assert_eq!(harness.rows("wallet/wallets").await.len(), 40);
}

#[tokio::test]
async fn a_flood_of_keys_fills_only_its_own_limit_and_evicts_nothing() {
    let (by_name, by_address) = ("limit 1 per 1m by path.name", "limit 100000 per 1m by request.ip");
    for lines in [format!("{by_name}; {by_address}"), format!("{by_address}; {by_name}")] {
        let policy = format!(
            r#"route GET "/flooded/{{name}}" {{ allow anyone; {lines} }}
            route GET "/other/{{name}}" {{ allow anyone; {lines} }}"#
        );
        let harness = Harness::with(&policy, |it| it.counters(Arc::new(MemoryCounters::with_capacity(1024))));
        let statuses = async |route: &str, names: std::ops::Range<u32>| {
            let mut statuses = Vec::new();
            for name in names {
                statuses.push(harness.call(&format!("GET /{route}/{name}")).send().await.status);
            }
            statuses
        };
        assert_eq!(statuses("other", 0..1).await, [200]);
        let flood = statuses("flooded", 0..4000).await;
        let admitted = flood.iter().filter(|status| **status == 200).count();
        assert!((1000..=1024).contains(&admitted), "{admitted}");

        assert_eq!(statuses("other", 1..101).await, [200; 100]);
        assert_eq!(statuses("other", 0..101).await, [429; 101]);
        let again: Vec<_> = flood.iter().map(|status| if *status == 200 { 429 } else { 503 }).collect();
        assert_eq!(statuses("flooded", 0..4000).await, again);

        harness.clock.advance_millis(60_000);
        assert_eq!(statuses("flooded", 4000..4200).await, [200; 200]);
    }
}

#[tokio::test]
async fn groups_of_replay_ids_share_a_bounded_table() {
    let (counters, now, until) = (MemoryCounters::with_capacity(1024), Time::from_millis(0), Time::from_millis(1));
    let id = |group: u32, nth: u32| (u128::from(group) << 32 | u128::from(nth)).to_le_bytes();
    let mut held = Vec::new();
    for group in 0..10 {
        let mut new = 0;
        for nth in 0..4096 {
            new += usize::from(counters.remember_in(group, id(group, nth), until, now).await == Ok(Novelty::New));
        }
        held.push(new);
    }
    assert_eq!(held, [1024, 512, 256, 128, 64, 32, 16, 16, 0, 0]);
    assert_eq!(counters.remember_in(9, id(0, 0), until, now).await, Ok(Novelty::Seen), "a replay by another client");
}
