//! The contract that every implementation of the `Store` port must meet. Each case gets an empty
//! store.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::Poll;

use tokio::task::JoinSet;
use wicketgate_engine::Time;
use wicketgate_engine::ports::{Commit, Query, Row, RowKey, Store, Write};

/// Declares one test for each case. `$open` returns a store, and any value (such as a temporary
/// directory) that must be kept alive while the store is used.
macro_rules! tests {
    ($open:expr $(, #[$attribute:meta])?) => {
        crate::store_contract::tests!(@each $open, [$(#[$attribute])?],
            rows_read_back_as_written writes_need_their_condition a_conflict_writes_nothing lists_page_in_byte_order
            lists_follow_the_owner sweeps_remove_only_the_expired racing_writes_have_one_winner
            checks_exclude_write_skew checks_of_absence_exclude_write_skew racing_updates_lose_nothing
            an_abandoned_commit_is_whole_or_absent);
    };
    (@each $open:expr, $attributes:tt, $($case:ident)*) => {
        $(crate::store_contract::tests!(@one $open, $attributes, $case);)*
    };
    (@one $open:expr, [$($attribute:tt)*], $case:ident) => {
        #[tokio::test(flavor = "multi_thread")]
        $($attribute)*
        async fn $case() {
            let (store, _keep) = $open;
            crate::store_contract::$case(std::sync::Arc::new(store)).await;
        }
    };
}
pub(crate) use tests;

type Shared = Arc<dyn Store>;

pub(crate) fn key(id: &str) -> RowKey {
    RowKey::new("shop", "keys", id)
}

pub(crate) fn row(version: i64) -> Row {
    Row::new(version, "ann", None, "{}")
}

fn query<'a>(key: &'a RowKey, owner: Option<&'a str>, after: &'a str, limit: u32) -> Query<'a> {
    let mut query = Query::new(&key.policy, &key.table, limit);
    (query.owner, query.after) = (owner, after);
    query
}

pub(crate) async fn done(store: &dyn Store, writes: Vec<Write>) {
    assert_eq!(store.commit(writes).await, Ok(Commit::Done));
}

pub(crate) async fn ids(store: &dyn Store, owner: Option<&str>, after: &str, limit: u32) -> Vec<String> {
    let rows = store.list(query(&key(""), owner, after, limit)).await.unwrap();
    rows.into_iter().map(|(id, _)| id).collect()
}

/// Starts all the commits at once and returns how many succeeded.
pub(crate) async fn winners(commits: impl IntoIterator<Item = (Shared, Vec<Write>)>) -> usize {
    let race: JoinSet<_> =
        commits.into_iter().map(|(store, writes)| async move { store.commit(writes).await }).collect();
    race.join_all().await.into_iter().map(Result::unwrap).filter(|outcome| *outcome == Commit::Done).count()
}

pub(crate) async fn rows_read_back_as_written(store: Shared) {
    let longest = |seed: u32| -> String {
        (0..128).map(|n| char::from_u32(0x1_0000 + (n + seed) * 7919 % 0xf_0000).unwrap()).collect()
    };
    let text = |text: &str, expiry| Row::new(0, text, expiry, format!("{{ \"b\": {text:?}, \"a\": 1.0 }}"));
    let rows = [
        (key("a"), row(i64::MIN)),
        (key("A"), Row::new(i64::MAX, "ann", Some(Time::MAX), "{}")),
        (key("a "), text("", Some(Time::from_millis(0)))),
        (key("007"), text("1e3", None)),
        (key("o'b%_\\\";--"), text("é🔑'", None)),
        (key("big"), Row::new(1, "ann", None, format!("\"\\u0000{}\"", "x".repeat(1 << 20)))),
        (RowKey::new("other", "keys", "a"), row(2)),
        (RowKey::new("shop", "other", "a"), row(3)),
        (RowKey::new(longest(0), longest(200), longest(400)), Row::new(4, longest(600), None, "{}")),
    ];
    done(&*store, rows.iter().cloned().map(|(key, row)| Write::Insert { key, row }).collect()).await;
    for (key, row) in rows {
        assert_eq!(store.get(&key).await, Ok(Some(row.clone())));
        let listed = store.list(query(&key, Some(&row.owner), "", 9)).await.unwrap();
        assert!(listed.contains(&(key.id, row)));
    }
    assert_eq!(store.get(&key("7")).await, Ok(None));
}

pub(crate) async fn writes_need_their_condition(store: Shared) {
    let expecting = |v| {
        [
            Write::Check { key: key("a"), expected: v },
            Write::Update { key: key("a"), expected: v, row: row(9) },
            Write::Delete { key: key("a"), expected: v },
        ]
    };
    for write in expecting(1) {
        assert_eq!(store.commit(vec![write]).await, Ok(Commit::Conflict));
    }
    done(&*store, vec![]).await;
    done(&*store, vec![Write::CheckAbsent { key: key("a") }]).await;
    assert_eq!(store.get(&key("a")).await, Ok(None));
    done(&*store, vec![Write::Insert { key: key("a"), row: row(1) }]).await;
    for write in expecting(2)
        .into_iter()
        .chain([Write::Insert { key: key("a"), row: row(2) }, Write::CheckAbsent { key: key("a") }])
    {
        assert_eq!(store.commit(vec![write]).await, Ok(Commit::Conflict));
    }
    done(&*store, vec![Write::Check { key: key("a"), expected: 1 }]).await;
    assert_eq!(store.get(&key("a")).await, Ok(Some(row(1))));
    let changed = Row::new(2, "bob", Some(Time::from_millis(5)), "[]");
    done(&*store, vec![Write::Update { key: key("a"), expected: 1, row: changed.clone() }]).await;
    assert_eq!(store.get(&key("a")).await, Ok(Some(changed)));
    done(&*store, vec![Write::Delete { key: key("a"), expected: 2 }]).await;
    assert_eq!(store.get(&key("a")).await, Ok(None));
}

pub(crate) async fn a_conflict_writes_nothing(store: Shared) {
    done(&*store, vec![Write::Insert { key: key("b"), row: row(1) }, Write::Insert { key: key("c"), row: row(1) }])
        .await;
    let writes = vec![
        Write::Insert { key: key("a"), row: row(1) },
        Write::Update { key: key("b"), expected: 1, row: row(2) },
        Write::Delete { key: key("c"), expected: 1 },
        Write::Check { key: key("d"), expected: 1 },
    ];
    assert_eq!(store.commit(writes).await, Ok(Commit::Conflict));
    assert_eq!(ids(&*store, None, "", 9).await, ["b", "c"]);
    assert_eq!(store.get(&key("b")).await, Ok(Some(row(1))));
}

pub(crate) async fn lists_page_in_byte_order(store: Shared) {
    let sorted = ["10", "9", "B", "_", "a", "a b", "a-c", "ab", "z", "é", "\u{fffd}", "🔑"];
    let others = [RowKey::new("shop2", "keys", "a"), RowKey::new("shop", "keys2", "a")];
    let keys = sorted.into_iter().rev().map(key).chain(others);
    done(&*store, keys.map(|key| Write::Insert { key, row: row(1) }).collect()).await;
    for owner in [None, Some("ann")] {
        assert_eq!(ids(&*store, owner, "", u32::MAX).await, sorted);
        assert_eq!(ids(&*store, owner, "B", 3).await, ["_", "a", "a b"]);
        assert_eq!(ids(&*store, owner, "y", 1).await, ["z"]);
        assert!(ids(&*store, owner, "🔑", 9).await.is_empty());
        assert!(ids(&*store, owner, "", 0).await.is_empty());
    }
}

pub(crate) async fn lists_follow_the_owner(store: Shared) {
    let owned = |owner: &str| Row::new(1, owner, None, "{}");
    let rows = [("a", "ann"), ("b", "anna"), ("c", "ann"), ("d", ""), ("e", "ann")];
    done(&*store, rows.map(|(id, owner)| Write::Insert { key: key(id), row: owned(owner) }).into()).await;
    assert_eq!(ids(&*store, Some("ann"), "", 2).await, ["a", "c"]);
    assert_eq!(ids(&*store, Some(""), "", 9).await, ["d"]);
    done(
        &*store,
        vec![
            Write::Update { key: key("a"), expected: 1, row: owned("anna") },
            Write::Delete { key: key("c"), expected: 1 },
        ],
    )
    .await;
    assert_eq!(ids(&*store, Some("ann"), "", 9).await, ["e"]);
    assert_eq!(ids(&*store, Some("anna"), "", 9).await, ["a", "b"]);
}

pub(crate) async fn sweeps_remove_only_the_expired(store: Shared) {
    let until = |millis| Row::new(1, "ann", Some(Time::from_millis(millis)), "{}");
    // More than one batch of a sweep.
    for chunk in 0..11 {
        done(&*store, (0..100).map(|n| Write::Insert { key: key(&format!("{chunk}.{n}")), row: until(100) }).collect())
            .await;
    }
    let elsewhere = RowKey::new("other", "keys", "a");
    let rows =
        [(elsewhere, until(100)), (key("later"), until(101)), (key("never"), row(1)), (key("renewed"), until(1))];
    done(&*store, rows.map(|(key, row)| Write::Insert { key, row }).into()).await;
    done(&*store, vec![Write::Update { key: key("renewed"), expected: 1, row: until(200) }]).await;
    assert_eq!(store.sweep(Time::from_millis(99)).await, Ok(0));
    assert_eq!(store.sweep(Time::from_millis(100)).await, Ok(1101));
    assert_eq!(ids(&*store, Some("ann"), "", 9).await, ["later", "never", "renewed"]);
}

pub(crate) async fn racing_writes_have_one_winner(store: Shared) {
    let rounds: [fn(i64) -> Write; 3] = [
        |_| Write::Insert { key: key("t"), row: row(1) },
        |_| Write::Update { key: key("t"), expected: 1, row: row(2) },
        |_| Write::Delete { key: key("t"), expected: 2 },
    ];
    for (round, contested) in rounds.into_iter().enumerate() {
        let receipt = |n| Write::Insert { key: key(&format!("{round}.{n}")), row: row(1) };
        assert_eq!(winners((0..50).map(|n| (store.clone(), vec![receipt(n), contested(n)]))).await, 1);
    }
    assert_eq!(ids(&*store, None, "", 200).await.len(), 3, "only the winners leave a row");
}

/// Each of two commits changes the row that the other checks.
pub(crate) async fn checks_exclude_write_skew(store: Shared) {
    for round in 0..25 {
        let (a, b) = (key(&format!("a{round}")), key(&format!("b{round}")));
        done(
            &*store,
            vec![Write::Insert { key: a.clone(), row: row(1) }, Write::Insert { key: b.clone(), row: row(1) }],
        )
        .await;
        let commits = [(a.clone(), b.clone()), (b, a)].map(|(read, written)| {
            (
                store.clone(),
                vec![Write::Check { key: read, expected: 1 }, Write::Update { key: written, expected: 1, row: row(2) }],
            )
        });
        assert_eq!(winners(commits).await, 1);
    }
}

/// Each of two commits adds the row that the other needs to be absent.
pub(crate) async fn checks_of_absence_exclude_write_skew(store: Shared) {
    for round in 0..25 {
        let (a, b) = (key(&format!("a{round}")), key(&format!("b{round}")));
        let commits = [(a.clone(), b.clone()), (b, a)].map(|(read, written)| {
            (store.clone(), vec![Write::CheckAbsent { key: read }, Write::Insert { key: written, row: row(1) }])
        });
        assert_eq!(winners(commits).await, 1);
    }
}

pub(crate) async fn racing_updates_lose_nothing(store: Shared) {
    done(&*store, vec![Write::Insert { key: key("n"), row: row(0) }]).await;
    let add_ten = |store: Shared| async move {
        let mut added = 0;
        while added < 10 {
            let seen = store.get(&key("n")).await.unwrap().unwrap().version;
            let outcome =
                store.commit(vec![Write::Update { key: key("n"), expected: seen, row: row(seen + 1) }]).await.unwrap();
            added += i32::from(outcome == Commit::Done);
        }
    };
    (0..8).map(|_| add_ten(store.clone())).collect::<JoinSet<_>>().join_all().await;
    assert_eq!(store.get(&key("n")).await, Ok(Some(row(80))));
}

/// When a client disconnects, the future of its commit is dropped. That can happen at any await
/// point.
pub(crate) async fn an_abandoned_commit_is_whole_or_absent(store: Shared) {
    for wakes in 0..12 {
        let pair = ["a", "b"].map(|half| Write::Insert { key: key(&format!("{half}{wakes}")), row: row(1) });
        let (mut commit, mut left) = (store.commit(pair.into()), wakes);
        poll_fn(move |context| {
            left -= 1;
            if commit.as_mut().poll(context).is_ready() || left < 0 { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
        // If the abandoned commit had left its transaction open, this commit would complete it.
        done(&*store, vec![Write::Insert { key: RowKey::new("shop", "other", wakes.to_string()), row: row(1) }]).await;
    }
    let all = ids(&*store, None, "", 99).await;
    let half = |name| all.iter().filter_map(|id| id.strip_prefix(name)).collect::<Vec<_>>();
    assert_eq!(half('a'), half('b'));
}
