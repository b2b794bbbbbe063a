//! Tests that concurrent requests with one credential share its reads of the store. The tests poll
//! the requests themselves, so each interleaving is exact.

use std::pin::Pin;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Waker};

use serde_json::json;
use wicketgate_engine::STALENESS_BOUND;
use wicketgate_engine::ports::{Commit, RowKey, Store, Write};

use crate::harness::{Harness, TestResponse, count};

const POLICY: &str = r#"
surface user: session { from bearer; algorithm HS256; key key }
route GET "/" { allow user }
"#;
const BOUND: i64 = STALENESS_BOUND.as_millis() as i64;

type Pending = Pin<Box<dyn Future<Output = TestResponse> + Send>>;

/// Polls a request once. It is ready only if it did not wait for the store or another request.
fn poll(request: &mut Pending) -> Poll<u16> {
    request.as_mut().poll(&mut Context::from_waker(Waker::noop())).map(|response| response.status)
}

/// An engine with one session, whose cache entry has just ended.
struct Session {
    harness: Harness,
    token: String,
    /// How many rows one verification reads.
    rows: usize,
}

impl Session {
    async fn new() -> Self {
        let harness = Harness::new(POLICY);
        let account = harness.step("create account", json!({ "name": "a" })).await["id"].take();
        let principal = harness.step("create principal", json!({ "account": account })).await["id"].take();
        let token = harness.token("start user", json!({ "principal": principal })).await;
        let mut session = Self { harness, token, rows: 0 };
        session.take_reads();
        assert_eq!(session.request().await.status, 200);
        session.rows = session.take_reads();
        session.harness.clock.advance_millis(BOUND);
        session
    }

    fn request(&self) -> Pending {
        Box::pin(self.harness.call("GET /").bearer(&self.token).send())
    }

    /// Starts requests, each of which must be left waiting.
    fn waiting(&self, count: usize) -> Vec<Pending> {
        let mut requests: Vec<_> = (0..count).map(|_| self.request()).collect();
        assert!(requests.iter_mut().all(|request| poll(request).is_pending()));
        requests
    }

    fn take_reads(&self) -> usize {
        self.harness.store.reads.swap(0, SeqCst)
    }

    /// Ends the session as another replica would.
    async fn end_elsewhere(&self) {
        let (id, row) = self.harness.rows("session/user").await.remove(0);
        let delete = Write::Delete { key: RowKey::new("p", "session/user", id), expected: row.version };
        assert_eq!(self.harness.store.rows.commit(vec![delete]).await, Ok(Commit::Done));
    }
}

async fn finish(requests: Vec<Pending>) -> Vec<TestResponse> {
    requests.into_iter().collect::<tokio::task::JoinSet<_>>().join_all().await
}

/// Runs every case in a child process. A commit by another test could otherwise end a cache entry,
/// through a collision of row hashes, and add a read.
#[tokio::test]
async fn requests_with_one_credential_share_their_reads() {
    const IS_CHILD: &str = "WICKETGATE_TEST_STAMPEDE";
    if std::env::var_os(IS_CHILD).is_none() {
        let mut child = std::process::Command::new(std::env::current_exe().unwrap());
        child.args(["--exact", "stampede::requests_with_one_credential_share_their_reads"]).env(IS_CHILD, "1");
        let output = String::from_utf8(child.output().unwrap().stdout).unwrap();
        assert!(output.contains(" 1 passed"), "{output}");
        return;
    }
    misses_share_one_verification().await;
    a_busy_entry_is_refreshed_before_it_ends().await;
    a_cancelled_request_strands_no_other().await;
    a_slow_read_does_not_stretch_the_bound().await;
    an_outage_is_shared_and_ends_no_entry_early().await;
}

async fn misses_share_one_verification() {
    let session = Session::new().await;
    assert_eq!(count(&finish(session.waiting(512)).await, 200), 512);
    assert_eq!(session.take_reads(), session.rows);
}

async fn a_busy_entry_is_refreshed_before_it_ends() {
    let session = Session::new().await;
    session.request().await;
    for _ in 0..3 {
        session.take_reads();
        session.harness.clock.advance_millis(BOUND - 50);
        let refresh = session.waiting(1);
        for _ in 0..49 {
            session.harness.clock.advance_millis(1);
            assert_eq!(poll(&mut session.request()), Poll::Ready(200));
        }
        // Each round starts from a refresh that took no time.
        session.harness.clock.advance_millis(-49);
        assert_eq!(count(&finish(refresh).await, 200), 1);
        assert_eq!(session.take_reads(), session.rows);
    }
}

async fn a_cancelled_request_strands_no_other() {
    let session = Session::new().await;
    let (leader, followers) = (session.waiting(1), session.waiting(100));
    drop(leader);
    assert_eq!(count(&finish(followers).await, 200), 100);
    assert_eq!(session.take_reads(), session.rows);

    session.harness.clock.advance_millis(BOUND - 50);
    drop(session.waiting(1));
    session.harness.clock.advance_millis(25);
    finish(session.waiting(1)).await;
    session.harness.clock.advance_millis(25);
    assert_eq!(poll(&mut session.request()), Poll::Ready(200), "another request took over the refresh");
}

async fn a_slow_read_does_not_stretch_the_bound() {
    for (delay, status) in [(BOUND - 1, 200), (BOUND, 401)] {
        let session = Session::new().await;
        let mut leader = session.waiting(1);
        // The leader reads the session's row, and is then held up before the next.
        assert!(poll(&mut leader[0]).is_pending() && session.take_reads() == 1);
        session.end_elsewhere().await;
        let followers = session.waiting(10);
        session.harness.clock.advance_millis(delay);
        assert_eq!(count(&finish(leader).await, 200), 1);
        assert_eq!(count(&finish(followers).await, status), 10);
        session.harness.clock.advance_millis(1);
        assert_eq!(session.request().await.status, 401);
    }
}

async fn an_outage_is_shared_and_ends_no_entry_early() {
    let session = Session::new().await;
    session.request().await;
    session.harness.store.fails_reads.store(true, SeqCst);
    session.harness.clock.advance_millis(BOUND - 50);
    assert_eq!(count(&finish(session.waiting(1)).await, 200), 1);

    session.take_reads();
    session.harness.clock.advance_millis(49);
    let mut requests = session.waiting(1);
    session.harness.clock.advance_millis(1);
    requests.extend(session.waiting(100));
    assert_eq!(count(&finish(requests).await, 503), 101);
    assert_eq!(session.take_reads(), 1);
}
