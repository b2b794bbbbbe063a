//! Logs the causes of 5xx responses and of a misconfigured proxy through `tracing`. The lines are
//! throttled, so that neither an outage nor a hostile client can flood the log.

use std::collections::HashMap;
use std::fmt::Display;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use wicketgate_engine::{Decision, Outcome};

const PERIOD: Duration = Duration::from_secs(10);
/// The most causes that one origin prints in a period. A few details hold text from outside, such
/// as a peer's address, and varying that text must not flood the log.
const MAX_CAUSES_PER_ORIGIN: usize = 10;

/// Where an alert comes from: a reason and a line of the policy. The policy bounds how many there
/// are, so each has its own allowance, and a flood from one hides nothing from another.
type Origin = (&'static str, Option<u32>);

#[derive(Default)]
pub(crate) struct Alerts(Mutex<Throttle>);

impl Alerts {
    /// Raises an alert for a 5xx. The alert names the endpoint and not the path, which may hold a
    /// secret. Control characters are replaced, so that a detail cannot forge a log line.
    pub(crate) fn raise_if_server_error(&self, decision: &Decision<'_>) {
        let Outcome::Reply(reply) = decision.outcome() else { return };
        if reply.status().is_server_error() {
            self.raise((decision.reason(), decision.line()), decision.detail().unwrap_or_default(), || {
                let endpoint = decision.endpoint().map(|endpoint| format!(" to {endpoint}")).unwrap_or_default();
                let line = decision.line().map(|line| format!(" at line {line}")).unwrap_or_default();
                let detail = decision.detail().map(|detail| format!(": {detail}")).unwrap_or_default();
                let (status, reason) = (reply.status().as_u16(), decision.reason());
                let code =
                    decision.error().filter(|code| *code != reason).map(|code| format!(" {code}")).unwrap_or_default();
                format!("answered {status}{code}{endpoint}: {reason}{line}{detail}").replace(char::is_control, " ")
            });
        }
    }

    /// Logs the message that `describe` builds, unless the throttle suppresses it. `cause` tells
    /// different failures of one origin apart.
    pub(crate) fn raise<T: Display>(&self, origin: Origin, cause: &str, describe: impl FnOnce() -> T) {
        let suppressed = self.0.lock().try_print(origin, cause, Instant::now());
        match suppressed {
            None => {}
            Some(0) => tracing::error!("{}", describe()),
            Some(count) => tracing::error!("{} ({count} earlier failures were not printed)", describe()),
        }
    }
}

/// Allows one line for each cause of each origin within a [`PERIOD`].
#[derive(Default)]
struct Throttle {
    printed: HashMap<Origin, Vec<(String, Instant)>>,
    suppressed: u64,
}

impl Throttle {
    /// Returns `None` to suppress this line. Otherwise returns how many lines were suppressed since
    /// the last one that was printed.
    fn try_print(&mut self, origin: Origin, cause: &str, now: Instant) -> Option<u64> {
        let printed = self.printed.entry(origin).or_default();
        printed.retain(|(_, at)| now.duration_since(*at) < PERIOD);
        if printed.len() >= MAX_CAUSES_PER_ORIGIN || printed.iter().any(|(earlier, _)| earlier == cause) {
            self.suppressed += 1;
            return None;
        }
        printed.push((cause.to_owned(), now));
        Some(std::mem::take(&mut self.suppressed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cause_is_printed_once_in_a_period_and_the_rest_are_counted() {
        let (mut throttle, start) = (Throttle::default(), Instant::now());
        let mut at =
            |seconds, cause| throttle.try_print(("unavailable", Some(1)), cause, start + Duration::from_secs(seconds));
        let printed = [at(0, "store"), at(1, "store"), at(2, "counters"), at(9, "store"), at(9, "counters")];
        assert_eq!(printed, [Some(0), None, Some(1), None, None]);
        assert_eq!([at(10, "store"), at(11, "counters")], [Some(2), None]);
    }

    #[test]
    fn a_flood_from_one_origin_is_bounded_and_hides_no_other() {
        let (mut throttle, now) = (Throttle::default(), Instant::now());
        let flood = (0..100).filter_map(|peer| throttle.try_print(("untrusted", None), &peer.to_string(), now));
        assert_eq!(flood.count(), MAX_CAUSES_PER_ORIGIN);
        assert!((0..100).all(|line| throttle.try_print(("unavailable", Some(line)), "store", now).is_some()));
    }
}
