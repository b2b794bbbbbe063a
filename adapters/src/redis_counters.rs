//! Rate counts and replay ids in Redis. Each is one atomic script.

use std::fmt::{self, Display};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, ConnectionAddr, InfoDict, RedisResult, Script};
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout_at};
use wicketgate_engine::Time;
use wicketgate_engine::ports::{CounterKey, Counters, Novelty, Outage, Rate};

use crate::{CLOCK_SKEW_MILLIS, OpenError};

/// How long a call may take, connecting included.
const CALL_TIMEOUT: Duration = Duration::from_secs(2);
/// A century. Redis refuses an expiry that overflows.
const MAX_LIFE_MILLIS: i64 = 100 * 365 * 24 * 3_600_000;

/// Adds one to a tally, which starts afresh if it has run out. Takes the time, a new tally's end and its key's life.
/// The end goes back as text, since Lua's numbers would round it.
const TALLY: &str = "
    local ends = redis.call('HGET', KEYS[1], 'ends')
    if ends and tonumber(ends) > tonumber(ARGV[1]) then
        return {redis.call('HINCRBY', KEYS[1], 'count', 1), ends}
    end
    redis.call('HSET', KEYS[1], 'count', 1, 'ends', ARGV[2])
    redis.call('PEXPIRE', KEYS[1], ARGV[3])
    return {1, ARGV[2]}
";

/// Keeps rate counts and replay ids in Redis, over one connection that is opened again when it fails.
pub struct RedisCounters {
    client: Client,
    connection: Mutex<Option<Arc<MultiplexedConnection>>>,
    script: Script,
}

struct Tally {
    count: i64,
    until: Time,
    /// The script was sent twice, so `count` may be one too high.
    was_resent: bool,
}

impl RedisCounters {
    /// Connects to a `redis://` or `rediss://` URL. A server that would evict keys when full is refused.
    ///
    /// For `rediss://` this installs aws-lc-rs as the process's rustls provider, unless there is one.
    pub async fn connect(url: &str) -> Result<Self, OpenError> {
        let client = Client::open(url).map_err(|_| {
            OpenError("the Redis URL is not valid: the form is redis[s]://USER:PASSWORD@HOST:PORT/DATABASE".into())
        })?;
        if matches!(client.get_connection_info().addr(), ConnectionAddr::TcpTls { .. }) {
            // The driver takes no provider but the default, and panics if it cannot tell which that is.
            let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        }
        let counters = Self { client, connection: Mutex::default(), script: Script::new(TALLY) };
        let refusal = |cause: &dyn Display| OpenError(format!("cannot use Redis: {cause}"));
        match tokio::time::timeout(CALL_TIMEOUT, counters.inspect()).await {
            Ok(Ok(None)) => Ok(counters),
            Ok(Ok(Some(policy))) => Err(refusal(&format_args!(
                "with maxmemory-policy {policy} it would forget replay ids when full; set it to noeviction"
            ))),
            Ok(Err(error)) => Err(refusal(&summary(&error))),
            Err(_) => Err(refusal(&format_args!("no answer within {CALL_TIMEOUT:?}"))),
        }
    }

    /// Proves that scripts may be loaded, and gives the policy by which the server evicts keys, if it does.
    async fn inspect(&self) -> RedisResult<Option<String>> {
        let mut connection = MultiplexedConnection::clone(&*self.connection().await?);
        self.script.load_async(&mut connection).await?;
        // A user may be denied INFO.
        let Ok(memory) = redis::cmd("INFO").arg("memory").query_async::<InfoDict>(&mut connection).await else {
            return Ok(None);
        };
        let is_capped = memory.get::<u64>("maxmemory").is_some_and(|bytes| bytes > 0);
        Ok(memory.get::<String>("maxmemory_policy").filter(|policy| is_capped && policy != "noeviction"))
    }

    async fn connection(&self) -> RedisResult<Arc<MultiplexedConnection>> {
        let mut current = self.connection.lock().await;
        if let Some(connection) = &*current {
            return Ok(Arc::clone(connection));
        }
        // The caller's deadline stands in for the driver's shorter ones.
        let config = AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        let connection = self.client.get_multiplexed_async_connection_with_config(&config).await?;
        Ok(Arc::clone(current.insert(Arc::new(connection))))
    }

    async fn add(&self, table: &str, key: CounterKey, until: Time, now: Time) -> Result<Tally, Outage> {
        let deadline = Instant::now() + CALL_TIMEOUT;
        let late = |_| outage(format!("no answer within {CALL_TIMEOUT:?}"));
        let mut call = self.script.key(format!("wicketgate:{table}:{:032x}", u128::from_be_bytes(key)));
        call.arg(now.millis()).arg(until.millis()).arg(until.since(now).clamp(0, MAX_LIFE_MILLIS) + CLOCK_SKEW_MILLIS);

        let mut was_resent = false;
        loop {
            let shared = timeout_at(deadline, self.connection()).await.map_err(late)?;
            let shared = shared.map_err(|error| outage(summary(&error)))?;
            let reply = timeout_at(deadline, call.invoke_async(&mut MultiplexedConnection::clone(&shared))).await;
            if !matches!(reply, Ok(Ok(_))) {
                // Its peer may be gone, or no longer the primary.
                if let Ok(mut current) = timeout_at(deadline, self.connection.lock()).await {
                    current.take_if(|current| Arc::ptr_eq(current, &shared));
                }
            }
            match reply.map_err(late)? {
                Ok((count, until)) => return Ok(Tally { count, until: Time::from_millis(until), was_resent }),
                // A connection that was closed while idle shows it only when used.
                Err(error) if error.is_connection_dropped() && !was_resent => was_resent = true,
                Err(error) => return Err(outage(summary(&error))),
            }
        }
    }
}

impl fmt::Debug for RedisCounters {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisCounters").finish_non_exhaustive()
    }
}

#[async_trait]
impl Counters for RedisCounters {
    async fn count(&self, key: CounterKey, limit: u32, window: Duration, now: Time) -> Result<Rate, Outage> {
        let tally = self.add("rate", key, now.after(window), now).await?;
        Ok(if tally.count <= i64::from(limit) { Rate::Within } else { Rate::Exceeded(now.until(tally.until)) })
    }

    async fn remember(&self, key: CounterKey, until: Time, now: Time) -> Result<Novelty, Outage> {
        match self.add("replay", key, until, now).await? {
            Tally { count: 1, .. } => Ok(Novelty::New),
            Tally { count: 2, was_resent: true, .. } => Err(outage("the connection broke while an id was stored")),
            Tally { .. } => Ok(Novelty::Seen),
        }
    }

    /// Redis drops expired keys by itself.
    async fn sweep(&self, _now: Time) -> Result<(), Outage> {
        Ok(())
    }
}

/// A server that does not know a command quotes its arguments, and those of AUTH and HELLO are the password.
fn summary(error: &redis::RedisError) -> String {
    let text = error.to_string();
    text.split_once(", with args").map_or(text.as_str(), |(start, _)| start).to_owned()
}

fn outage(cause: impl Display) -> Outage {
    Outage::new(format!("Redis: {cause}"))
}
