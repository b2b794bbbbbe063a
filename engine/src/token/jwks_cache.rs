//! A provider's published keys, kept between fetches and across reloads.

use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio::sync::Mutex;
use wicketgate_engine::plugin::{Context, Failure, Ports, Setup};
use wicketgate_engine::ports::Outage;
use wicketgate_engine::{Time, Value};
use wicketgate_protocols::jose::{Algorithm, JoseError, KeySet, Unverified};

use super::jwks_endpoint::{Publication, Publisher};
use crate::support::{MINUTE, SECOND, invalid};

/// The least time between two fetches that requests cause, and between retries of one that failed.
const COOLDOWN: i64 = 5 * SECOND;
/// How long a signature is believed without another look at the keys, and so how long a withdrawn key lingers.
const RECHECK: i64 = 10 * SECOND;

pub(super) struct FetchedKeys {
    cache: Arc<Cache>,
    refresh: i64,
    max_stale: i64,
}

/// Shared by all who read the same algorithms' keys from the same place, in this engine and its successors.
struct Cache {
    publisher: Publisher,
    algorithms: Vec<Algorithm>,
    latest: ArcSwap<Attempt>,
    /// EffectiveRoles during a fetch, so that all who wait share it. It keeps the time of the last that a request caused.
    turn: Arc<Mutex<Option<Time>>>,
}

/// What is known after a fetch.
#[derive(Default)]
struct Attempt {
    at: Option<Time>,
    /// The last publication that was read, and when.
    held: Option<(Publication, Time)>,
    outage: Option<String>,
}

impl FetchedKeys {
    pub(super) fn new(
        publisher: Publisher,
        algorithms: &[Algorithm],
        refresh: i64,
        max_stale: i64,
        setup: &mut Setup<'_>,
    ) -> Self {
        let cache = setup.carried_over(&format!("{publisher:?} {algorithms:?}"), || Cache {
            publisher,
            algorithms: algorithms.to_vec(),
            latest: ArcSwap::default(),
            turn: Arc::default(),
        });
        Self { cache, refresh, max_stale }
    }

    pub(super) async fn check_signature(
        &self,
        token: &Unverified<'_>,
        context: &mut Context<'_>,
    ) -> Result<Time, Failure> {
        let (now, mut latest) = (context.now(), self.cache.latest.load_full());
        let judge = |attempt: &Attempt| {
            let (publication, until) = self.usable(attempt, now)?;
            Some(verdict(&publication.keys, token)?.map(|()| until.min(now.plus(RECHECK))))
        };
        // An engine that nobody maintains must still notice a withdrawn key.
        let is_maintained = is_within(latest.at, self.refresh + MINUTE, now);
        if is_maintained && let Some(verdict) = judge(&latest) {
            return verdict;
        }
        latest = self.cache.fetch_for_request(&latest, context).await;
        judge(&latest).unwrap_or_else(|| match (&latest.outage, self.usable(&latest, now)) {
            (None, Some(_)) => Err(invalid("no published key made the signature")),
            _ => Err(latest.no_keys()),
        })
    }

    pub(super) async fn discovery(&self, context: &mut Context<'_>) -> Result<Value, Failure> {
        let mut latest = self.cache.latest.load_full();
        if self.usable(&latest, context.now()).is_none() {
            latest = self.cache.fetch_for_request(&latest, context).await;
        }
        Ok(self.usable(&latest, context.now()).ok_or_else(|| latest.no_keys())?.0.discovery.clone())
    }

    pub(super) async fn maintain(&self, context: &mut Context<'_>) -> Result<(), Failure> {
        let Ok(_turn) = self.cache.turn.try_lock() else { return Ok(()) };
        let latest = self.cache.latest.load_full();
        let pause = if latest.outage.is_some() { COOLDOWN.min(self.refresh) } else { self.refresh };
        if is_within(latest.at, pause, context.now()) {
            return Ok(());
        }
        match &self.cache.clone().fetch(context.ports()).await.outage {
            Some(outage) => Err(Outage::new(outage.clone()).into()),
            None => Ok(()),
        }
    }

    /// The publication, and when it becomes too stale.
    fn usable<'a>(&self, attempt: &'a Attempt, now: Time) -> Option<(&'a Publication, Time)> {
        let (publication, read_at) = attempt.held.as_ref()?;
        let until = read_at.plus(self.refresh + self.max_stale);
        (now < until && !publication.keys.is_empty()).then_some((publication, until))
    }
}

impl Cache {
    /// Something newer than `seen`, unless a request caused a fetch just now.
    async fn fetch_for_request(self: &Arc<Self>, seen: &Arc<Attempt>, context: &mut Context<'_>) -> Arc<Attempt> {
        let mut last = self.turn.clone().lock_owned().await;
        let latest = self.latest.load_full();
        if !Arc::ptr_eq(seen, &latest) || is_within(*last, COOLDOWN, context.ports().now()) {
            return latest;
        }
        let fetch = self.clone().fetch(context.ports());
        let fetch = async move {
            let attempt = fetch.await;
            *last = attempt.at;
            attempt
        };
        // A task of its own, so that a client that hangs up neither stops the fetch for the others nor gains another.
        let Ok(runtime) = tokio::runtime::Handle::try_current() else { return fetch.await };
        let stopped = |_| Arc::new(Attempt { outage: Some("the fetch was stopped".to_owned()), ..Attempt::default() });
        runtime.spawn(fetch).await.unwrap_or_else(stopped)
    }

    async fn fetch(self: Arc<Self>, ports: Ports) -> Arc<Attempt> {
        let held = self.latest.load().held.clone();
        let read = match ports.http() {
            Ok(client) => self.publisher.read(&self.algorithms, held.as_ref().map(|(it, _)| it), client).await,
            Err(outage) => Err(outage.into()),
        };
        let now = ports.now();
        let attempt = Arc::new(match read {
            Ok(publication) => {
                let outage = publication.keys.is_empty().then(|| "no published key suits `algorithms`".to_owned());
                Attempt { at: Some(now), held: Some((publication, now)), outage }
            }
            Err(failure) => Attempt { at: Some(now), held, outage: Some(failure.detail()) },
        });
        self.latest.store(attempt.clone());
        attempt
    }
}

impl Attempt {
    fn no_keys(&self) -> Failure {
        let cause = self.outage.as_deref().unwrap_or("they have not been fetched");
        Outage::new(format!("the provider's keys are not known: {cause}")).into()
    }
}

/// Nothing if newer keys could give another answer.
fn verdict(keys: &KeySet, token: &Unverified<'_>) -> Option<Result<(), Failure>> {
    let mut candidates = keys.candidates(token.key_id(), token.algorithm()).peekable();
    let names_a_key = token.key_id().is_some() && candidates.peek().is_some();
    if candidates.any(|key| token.verify(key).is_ok()) {
        return Some(Ok(()));
    }
    names_a_key.then(|| Err(invalid(JoseError::BadSignature)))
}

/// Whether `start` is less than `span` from `now`, either way, since a clock can go back.
fn is_within(start: Option<Time>, span: i64, now: Time) -> bool {
    start.is_some_and(|start| now.since(start).saturating_abs() < span)
}
