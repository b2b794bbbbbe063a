//! The clock port. The engine reads the time only through it, so tests can control expiry.

use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{SystemTime, UNIX_EPOCH};

use crate::value::Time;

/// A source of the current time.
pub trait Clock: Send + Sync {
    /// The current time.
    fn now(&self) -> Time;
}

/// The operating system's clock.
#[derive(Debug, Default)]
pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Time {
        // If the system's time cannot be read, use the latest possible time. Credentials then count
        // as expired, which fails closed.
        let millis =
            SystemTime::now().duration_since(UNIX_EPOCH).ok().and_then(|since| since.as_millis().try_into().ok());
        millis.map_or(Time::MAX, Time::from_millis)
    }
}

/// A clock for tests, which moves only when it is told to.
#[derive(Debug)]
pub struct VirtualClock(AtomicI64);

impl VirtualClock {
    /// A clock stopped at `start`.
    pub fn new(start: Time) -> Self {
        Self(AtomicI64::new(start.millis()))
    }

    /// Moves the clock, backwards if `millis` is negative.
    pub fn advance_millis(&self, millis: i64) {
        let _ = self.0.fetch_update(Ordering::SeqCst, Ordering::SeqCst, |now| Some(now.saturating_add(millis)));
    }
}

impl Clock for VirtualClock {
    fn now(&self) -> Time {
        Time::from_millis(self.0.load(Ordering::SeqCst))
    }
}
