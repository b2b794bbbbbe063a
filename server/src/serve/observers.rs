//! What is told of each decision.

use std::net::IpAddr;

use wicketgate_engine::{Decision, Request, Text};

use super::alerts::Alerts;
use super::decision_log::DecisionLog;
use super::metrics::Metrics;

pub(super) struct Observers {
    pub log: Option<DecisionLog>,
    pub metrics: Option<Metrics>,
    pub alerts: Alerts,
}

impl Observers {
    pub(super) fn record(&self, id: Option<&Text>, ip: Option<IpAddr>, request: &Request<'_>, decision: &Decision<'_>) {
        if let Some(metrics) = &self.metrics {
            metrics.count(decision.verdict().as_str(), decision.reason());
        }
        if let (Some(log), Some(id)) = (&self.log, id) {
            log.write(id, ip, request, decision);
        }
        self.alerts.raise_if_server_error(decision);
    }
}
