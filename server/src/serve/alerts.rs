//! Tells the operator why requests fail, in a few lines however many do.

use std::fmt::Display;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use wicketgate_engine::{Decision, Outcome};

const PERIOD: Duration = Duration::from_secs(10);
const LINES_IN_A_PERIOD: usize = 10;

/// A reason, and the line of the policy. Neither is a client's to choose freely.
type Cause = (&'static str, Option<u32>);

#[derive(Default)]
pub(super) struct Alerts(Mutex<Throttle>);

impl Alerts {
    /// It names the endpoint and not the path, which may hold a secret.
    pub(super) fn raise_if_server_error(&self, decision: &Decision<'_>) {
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

    pub(super) fn raise<T: Display>(&self, cause: Cause, describe: impl FnOnce() -> T) {
        let left_out = self.0.lock().admit(cause, Instant::now());
        match left_out {
            None => {}
            Some(0) => tracing::error!("{}", describe()),
            Some(count) => tracing::error!("{} ({count} earlier failures were not printed)", describe()),
        }
    }
}

#[derive(Default)]
struct Throttle {
    printed: Vec<(Cause, Instant)>,
    left_out: u64,
}

impl Throttle {
    /// If a line is due, how many were left out since the last.
    fn admit(&mut self, cause: Cause, now: Instant) -> Option<u64> {
        self.printed.retain(|(_, at)| now.duration_since(*at) < PERIOD);
        if self.printed.len() >= LINES_IN_A_PERIOD || self.printed.iter().any(|(earlier, _)| *earlier == cause) {
            self.left_out += 1;
            return None;
        }
        self.printed.push((cause, now));
        Some(std::mem::take(&mut self.left_out))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cause_is_printed_once_in_a_period_and_the_rest_are_counted() {
        let (mut throttle, start) = (Throttle::default(), Instant::now());
        let mut at = |seconds, line| throttle.admit(("unavailable", Some(line)), start + Duration::from_secs(seconds));
        assert_eq!([at(0, 1), at(1, 1), at(2, 2), at(9, 1), at(9, 2)], [Some(0), None, Some(1), None, None]);
        assert_eq!([at(10, 1), at(11, 2)], [Some(2), None]);
        assert_eq!((0..100).filter_map(|line| at(60, line)).count(), LINES_IN_A_PERIOD);
    }
}
