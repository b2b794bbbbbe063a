//! What every part of one engine shares.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::ports::{Clock, Counters, Http, Mail, Outage, Random, Store};
use crate::request::Origins;
use crate::value::{Conform, DataOrigin, GrantTable, Time};

/// What an engine is for, which settles what it does about settings that are not set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// Every setting must be set, and nothing is made up.
    #[default]
    Production,
    /// Signing secrets are generated. A service that is not configured has a stand-in, or answers 503.
    Development,
    /// Nothing is made up, and what needs a missing setting answers 503. For managing records.
    Administration,
}

pub(crate) struct World {
    pub policy_name: String,
    pub mode: Mode,
    /// With no last slash.
    pub public_url: String,
    pub origins: Origins,
    pub vocabulary: Arc<GrantTable>,
    pub store: Arc<dyn Store>,
    pub counters: Arc<dyn Counters>,
    pub clock: Arc<dyn Clock>,
    pub random: Arc<dyn Random>,
    pub http: Option<Arc<dyn Http>>,
    pub mail: Option<Arc<dyn Mail>>,
    pub report: Arc<dyn Fn(Notice) + Send + Sync>,
    pub request_ids: AtomicU64,
}

/// Something for the operator that belongs to no reply.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Notice {
    /// Work outside a request failed, such as a delivery or a refresh of keys.
    Warning(String),
    /// In development, a message that would have been delivered. It may hold a code.
    Delivery(String),
}

/// The engine's ports, for work that outlives a request, such as a delivery or a fetch of keys.
#[derive(Clone)]
pub struct Ports {
    clock: Arc<dyn Clock>,
    http: Option<Arc<dyn Http>>,
    mail: Option<Arc<dyn Mail>>,
    notify: Arc<dyn Fn(Notice) + Send + Sync>,
}

impl Ports {
    /// The time at this moment, as opposed to the time of a request.
    pub fn now(&self) -> Time {
        self.clock.now()
    }

    /// The HTTP client. It is an outage if the engine was built without one.
    pub fn http(&self) -> Result<&dyn Http, Outage> {
        self.http.as_deref().ok_or_else(|| Outage::new("this engine was given no HTTP client"))
    }

    /// The mail client. It is an outage if the engine was built without one.
    pub fn mail(&self) -> Result<&dyn Mail, Outage> {
        self.mail.as_deref().ok_or_else(|| Outage::new("this engine was given no mail client"))
    }

    /// Tells the operator something that belongs to no reply.
    pub fn notify(&self, notice: Notice) {
        (self.notify)(notice);
    }
}

impl World {
    pub(crate) fn conform(&self, origin: DataOrigin) -> Conform<'_> {
        Conform { vocabulary: &self.vocabulary, origin }
    }

    pub(crate) fn ports(&self) -> Ports {
        Ports {
            clock: self.clock.clone(),
            http: self.http.clone(),
            mail: self.mail.clone(),
            notify: self.report.clone(),
        }
    }

    pub(crate) fn random_hex(&self, bytes: usize) -> Result<String, Outage> {
        let mut random = vec![0; bytes];
        self.random.fill(&mut random)?;
        Ok(data_encoding::HEXLOWER.encode(&random))
    }

    /// Distinct for each call. SplitMix64 over a counter with a random start: ids label log lines and guard nothing.
    pub(crate) fn next_request_id(&self) -> String {
        let mut id = self.request_ids.fetch_add(0x9e37_79b9_7f4a_7c15, Ordering::Relaxed);
        id = (id ^ (id >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        id = (id ^ (id >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        format!("req-{:016x}", id ^ (id >> 31))
    }
}
