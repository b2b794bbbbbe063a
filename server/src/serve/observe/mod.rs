//! Reports the server's decisions to the operator: the decision log, Prometheus metrics, and alerts
//! about 5xx responses. Handlers call the engine through [`ObservedEngine`], which feeds all three.

mod alerts;
mod decision_log;
mod engine;
mod metrics;
mod monitor;

use std::net::IpAddr;

use wicketgate_engine::{Decision, Request, Text};

pub(crate) use self::alerts::Alerts;
pub(crate) use self::decision_log::DecisionLog;
pub(crate) use self::engine::ObservedEngine;
pub(crate) use self::metrics::{Metrics, Report};
pub use self::monitor::Monitor;

/// Everything that records decisions. The log and the metrics exist only if they are configured.
pub(crate) struct Observers {
    pub log: Option<DecisionLog>,
    pub metrics: Option<Metrics>,
    pub alerts: Alerts,
}

impl Observers {
    /// Records that the reverse proxy's upstream answered. Its failures are recorded as decisions.
    pub(crate) fn record_upstream_reply(&self) {
        if let Some(metrics) = &self.metrics {
            metrics.record_upstream(true);
        }
    }

    pub(crate) fn record(&self, id: Option<&Text>, ip: Option<IpAddr>, request: &Request<'_>, decision: &Decision<'_>) {
        if let Some(metrics) = &self.metrics {
            metrics.count(decision);
        }
        if let (Some(log), Some(id)) = (&self.log, id) {
            log.write(id, ip, request, decision);
        }
        self.alerts.raise_if_server_error(decision);
    }
}
