//! Logs the causes of 5xx responses and of a misconfigured proxy through `tracing`. The lines are
//! throttled, so that neither an outage nor a hostile client can flood the log.

use std::fmt::Display;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use wicketgate_engine::{Decision, Outcome};

const PERIOD: Duration = Duration::from_secs(10);
const MAX_LINES_PER_PERIOD: usize = 10;

/// What makes two alerts the same: a reason and a line of the policy. A client cannot choose either
/// freely, so it cannot defeat the throttle by varying its requests.
type Cause = (&'static str, Option<u32>);

#[derive(Default)]
pub(crate) struct Alerts(Mutex<Throttle>);

impl Alerts {
    /// Raises an alert for a 5xx. The alert names the endpoint and not the path, which may hold a
    /// secret. Control characters are replaced, so that a detail cannot forge a log line.
    pub(crate) fn raise_if_server_error(&self, decision: &Decision<'_>) {
        let Outcome::Reply(reply) = decision.outcome() else { return };
        if reply.status().is_server_error() {
            self.raise((decision.reason(), decision.line()), || {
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

    /// Logs the message that `describe` builds, unless the throttle suppresses it.
    pub(crate) fn raise<T: Display>(&self, cause: Cause, describe: impl FnOnce() -> T) {
        let suppressed = self.0.lock().try_print(cause, Instant::now());
        match suppressed {
            None => {}
            Some(0) => tracing::error!("{}", describe()),
            Some(count) => tracing::error!("{} ({count} earlier failures were not printed)", describe()),
        }
    }
}

/// Allows one line for each cause, and [`MAX_LINES_PER_PERIOD`] in all, within a [`PERIOD`].
#[derive(Default)]
struct Throttle {
    printed: Vec<(Cause, Instant)>,
    suppressed: u64,
}

impl Throttle {
    /// Returns `None` to suppress this line. Otherwise returns how many lines were suppressed since
    /// the last one that was printed.
    fn try_print(&mut self, cause: Cause, now: Instant) -> Option<u64> {
        self.printed.retain(|(_, at)| now.duration_since(*at) < PERIOD);
        if self.printed.len() >= MAX_LINES_PER_PERIOD || self.printed.iter().any(|(earlier, _)| *earlier == cause) {
            self.suppressed += 1;
            return None;
        }
        self.printed.push((cause, now));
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
            |seconds, line| throttle.try_print(("unavailable", Some(line)), start + Duration::from_secs(seconds));
        assert_eq!([at(0, 1), at(1, 1), at(2, 2), at(9, 1), at(9, 2)], [Some(0), None, Some(1), None, None]);
        assert_eq!([at(10, 1), at(11, 2)], [Some(2), None]);
        assert_eq!((0..100).filter_map(|line| at(60, line)).count(), MAX_LINES_PER_PERIOD);
    }
}
