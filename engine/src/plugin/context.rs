//! What a component may do while it serves a request.

use std::future::Future;
use std::ops::{Deref, DerefMut};
use std::pin::Pin;
use std::time::Duration;

use bytes::Bytes;
use http::header::RETRY_AFTER;
use http::{HeaderName, HeaderValue};
use serde::Serialize;
use serde::de::DeserializeOwned;
use wicketgate_dsl::GeneralReason;

use super::{Failure, Field};
use crate::config::{Mode, Notice, Ports, World};
use crate::ports::{CounterKey, Novelty, Outage, Rate};
use crate::records::{Filing, Transaction, digest};
use crate::request::Request;
use crate::value::{DataOrigin, GrantTable, Time, Value};

type Errand = Pin<Box<dyn Future<Output = Result<(), Outage>> + Send>>;

/// One request's view of the clock, the store and the outside world.
///
/// Writes are kept back and committed together if the request succeeds.
pub struct Context<'a> {
    pub(crate) world: &'a World,
    pub(crate) request: &'a Request<'a>,
    pub(crate) now: Time,
    /// Nothing is committed, counted or delivered.
    pub(crate) dry_run: bool,
    /// An operator or a test runs the step, not a flow.
    pub(crate) is_admin_call: bool,
    pub(crate) transaction: Transaction,
    pub(crate) leftovers: Leftovers,
    /// Ids that this same request remembered, perhaps in an earlier run, which are therefore no replay.
    remembered: Vec<CounterKey>,
    /// What came of the steps that cannot be run twice.
    settled: Vec<Settled>,
}

struct Settled {
    key: CounterKey,
    result: Result<Value, Failure>,
    is_of_this_run: bool,
}

/// What takes effect only if the request succeeds.
#[derive(Default)]
pub(crate) struct Leftovers {
    pub headers: Vec<(HeaderName, HeaderValue)>,
    errands: Vec<Errand>,
}

pub(crate) struct Savepoint {
    transaction: Transaction,
    headers: usize,
    errands: usize,
}

impl<'a> Context<'a> {
    pub(crate) fn new(world: &'a World, request: &'a Request<'a>, now: Time) -> Self {
        Self {
            world,
            request,
            now,
            dry_run: false,
            is_admin_call: false,
            transaction: Transaction::default(),
            leftovers: Leftovers::default(),
            remembered: Vec::new(),
            settled: Vec::new(),
        }
    }

    /// The time of the request.
    pub fn now(&self) -> Time {
        self.now
    }

    /// The request. For a step that an operator or a test runs, it is `GET /` with no headers.
    pub fn request(&self) -> &'a Request<'a> {
        self.request
    }

    /// The URL at which clients reach the API, with no last slash.
    pub fn public_url(&self) -> &'a str {
        &self.world.public_url
    }

    /// The name after `policy`.
    pub fn policy_name(&self) -> &'a str {
        &self.world.policy_name
    }

    /// Whether the engine runs in production, in development or for an operator.
    pub fn mode(&self) -> Mode {
        self.world.mode
    }

    /// Whether this is a dry run for [`Engine::explain`](crate::Engine::explain). The context then
    /// commits, counts and delivers nothing. A kind must itself hold back any call to another
    /// service that changes something there.
    pub fn is_dry_run(&self) -> bool {
        self.dry_run
    }

    /// Whether an operator or a test runs the step, as opposed to a flow.
    pub fn is_admin_call(&self) -> bool {
        self.is_admin_call
    }

    /// The roles, scopes and permissions that the policy declares.
    pub fn grants(&self) -> &'a GrantTable {
        &self.world.vocabulary
    }

    /// The clock and the HTTP and mail clients, for work that outlives the request.
    pub fn ports(&self) -> Ports {
        self.world.ports()
    }

    /// Reads JSON as an object with exactly these fields, and fills in their defaults. The failure is
    /// `bad_request`, and its [detail](Failure::detail) says which members do not fit.
    pub fn validate_object(&self, object: &Value, fields: &[Field], origin: DataOrigin) -> Result<Value, Failure> {
        self.world.conform(origin).object(object, fields).map_err(Failure::misfits)
    }

    /// Like [`validate_object`](Self::validate_object), for the value of one field.
    pub fn validate_field(&self, value: Value, field: &Field, origin: DataOrigin) -> Result<Value, Failure> {
        self.world.conform(origin).field(value, field).map_err(Failure::misfits)
    }

    /// The CSRF check. Fails as `cross_origin` if another site could have made a browser send this
    /// request. Call it before setting a login cookie.
    pub fn check_same_site(&self) -> Result<(), Failure> {
        self.request.prevent_caching();
        self.world.origins.check_same_site(self.request)
    }

    /// Fills `bytes` from the engine's source of randomness, which is fit for keys.
    pub fn fill_random(&self, bytes: &mut [u8]) -> Result<(), Failure> {
        Ok(self.world.random.fill(bytes)?)
    }

    /// `bytes` random bytes in lower-case hex.
    pub fn random_hex(&self, bytes: usize) -> Result<String, Failure> {
        Ok(self.world.random_hex(bytes)?)
    }

    /// An id for a record: `prefix`, then 32 hex digits that sort by time. It is unique, but no secret.
    pub fn new_id(&self, prefix: &str) -> Result<String, Failure> {
        Ok(format!("{prefix}{:012x}{}", self.now.millis() & 0xffff_ffff_ffff, self.random_hex(10)?))
    }

    /// Reads a record of this policy. Name tables `KIND/COMPONENT`.
    pub async fn get<T: DeserializeOwned>(&mut self, table: &str, id: &str) -> Result<Option<T>, Failure> {
        self.transaction.get(self.world, table, id).await
    }

    /// Up to `limit` records and their ids, in the order of the ids, starting after the id `after`.
    pub async fn list<T: DeserializeOwned>(
        &mut self,
        table: &str,
        owner: Option<&str>,
        after: &str,
        limit: u32,
    ) -> Result<Vec<(String, T)>, Failure> {
        self.transaction.list(self.world, table, owner, after, limit).await
    }

    /// Writes a record: over the one that this request read, or else as a new one.
    pub fn put<T: Serialize>(&mut self, table: &str, id: &str, record: &T, filing: Filing<'_>) -> Result<(), Failure> {
        self.transaction.put(self.world, table, id, record, filing)
    }

    /// Removes a record that this request read. Of several requests that race to do so, one commits.
    pub fn delete(&mut self, table: &str, id: &str) {
        self.transaction.delete(self.world, table, id);
    }

    /// Counts one use of `key`, and refuses as `rate_limited` past `limit` in `window` milliseconds.
    pub async fn throttle(&mut self, key: &[&str], limit: u32, window: i64) -> Result<(), Failure> {
        if self.dry_run {
            return Ok(());
        }
        let window = Duration::from_millis(window.unsigned_abs());
        match self.world.counters.count(self.counter_key(key), limit, window, self.now).await? {
            Rate::Within => Ok(()),
            Rate::Exceeded(wait) => {
                let seconds = (wait.as_secs() + u64::from(wait.subsec_nanos() > 0)).max(1);
                Err(Failure::from(GeneralReason::RateLimited).with_header(RETRY_AFTER, seconds.into()))
            }
        }
    }

    /// Whether this is the first request to present `key`, which is then remembered until `until`.
    pub async fn is_first_use(&mut self, key: &[&str], until: Time) -> Result<bool, Failure> {
        // A cached result would let the credential be replayed without this check.
        self.request.prevent_caching();
        let key = self.counter_key(key);
        if self.dry_run || self.remembered.contains(&key) {
            return Ok(true);
        }
        let is_new = self.world.counters.remember(key, until, self.now).await? == Novelty::New;
        if is_new {
            self.remembered.push(key);
        }
        Ok(is_new)
    }

    /// Saves the result of a step that cannot run twice, such as one that redeems a code at another
    /// service. If a write conflict restarts the request, the step gets the result back from
    /// [`saved_result`](Self::saved_result).
    pub fn save_for_retry(&mut self, key: &[&str], result: Result<Value, Failure>) {
        self.settled.push(Settled { key: self.counter_key(key), result, is_of_this_run: true });
    }

    /// The result that an earlier attempt of this request [saved](Self::save_for_retry) under `key`.
    /// Each attempt gets it only once, so a flow that repeats the step does not succeed twice.
    pub fn saved_result(&mut self, key: &[&str]) -> Option<Result<Value, Failure>> {
        let key = self.counter_key(key);
        let settled = self.settled.iter_mut().find(|it| it.key == key && !it.is_of_this_run)?;
        settled.is_of_this_run = true;
        Some(settled.result.clone())
    }

    fn counter_key(&self, key: &[&str]) -> CounterKey {
        let parts: smallvec::SmallVec<[&str; 6]> = key.iter().copied().chain([&*self.world.policy_name]).collect();
        digest::counter_key(&parts)
    }

    /// Calls another service. A failure to get any answer is an outage.
    pub async fn fetch(
        &mut self,
        request: http::Request<Bytes>,
        timeout: Duration,
    ) -> Result<http::Response<Bytes>, Failure> {
        Ok(self.ports().http()?.send(request, timeout).await?)
    }

    /// Adds a header to the reply, if the request succeeds.
    pub fn add_reply_header(&mut self, name: HeaderName, value: HeaderValue) {
        self.leftovers.headers.push((name, value));
    }

    /// The headers that have been added to the reply so far.
    pub fn reply_headers(&self) -> &[(HeaderName, HeaderValue)] {
        &self.leftovers.headers
    }

    /// Runs `errand` once the request has committed, without holding up its reply.
    pub fn after_commit(&mut self, errand: impl Future<Output = Result<(), Outage>> + Send + 'static) {
        self.leftovers.errands.push(Box::pin(errand));
    }

    /// Starts a second transaction, for writes that must last even if the request fails, such as the
    /// count of wrong guesses. It does not see the writes of this one.
    pub fn independent_transaction(&self) -> IndependentTransaction<'a> {
        // The cache would not hear of changes to the records that the other transaction reads.
        self.request.prevent_caching();
        IndependentTransaction(Self { dry_run: self.dry_run, ..Self::new(self.world, self.request, self.now) })
    }

    pub(crate) fn has_work_to_commit(&self) -> bool {
        self.transaction.has_writes() || !self.leftovers.errands.is_empty()
    }

    pub(crate) async fn commit(&mut self) -> Result<(), Failure> {
        if self.dry_run {
            return Ok(());
        }
        std::mem::take(&mut self.transaction).commit(self.world).await?;
        for errand in self.leftovers.errands.drain(..) {
            let report = self.world.report.clone();
            let errand = async move {
                if let Err(outage) = errand.await {
                    report(Notice::Warning(outage.to_string()));
                }
            };
            match tokio::runtime::Handle::try_current() {
                Ok(runtime) => drop(runtime.spawn(errand)),
                Err(_) => errand.await,
            }
        }
        Ok(())
    }

    pub(crate) fn savepoint(&self) -> Savepoint {
        let Leftovers { headers, errands } = &self.leftovers;
        Savepoint { transaction: self.transaction.clone(), headers: headers.len(), errands: errands.len() }
    }

    /// Undoes what a step did before it refused.
    pub(crate) fn roll_back_to(&mut self, savepoint: Savepoint) {
        self.transaction.undo_writes_since(savepoint.transaction);
        self.leftovers.headers.truncate(savepoint.headers);
        self.leftovers.errands.truncate(savepoint.errands);
    }

    /// Forgets the reads and writes, to run the request again.
    pub(crate) fn restart(&mut self) {
        self.transaction = Transaction::default();
        self.leftovers = Leftovers::default();
        self.settled.iter_mut().for_each(|it| it.is_of_this_run = false);
    }
}

/// A [`Context`] whose writes are committed separately from the request's. Dropping it discards them.
#[must_use]
pub struct IndependentTransaction<'a>(Context<'a>);

impl IndependentTransaction<'_> {
    /// Commits the writes. If a record that was read has changed since, the failure's cause is
    /// [`WriteConflict`](super::Cause::WriteConflict), and returning it restarts the request.
    pub async fn commit(mut self) -> Result<(), Failure> {
        self.0.commit().await
    }
}

impl<'a> Deref for IndependentTransaction<'a> {
    type Target = Context<'a>;

    fn deref(&self) -> &Context<'a> {
        &self.0
    }
}

impl DerefMut for IndependentTransaction<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}
