//! Works out which endpoint a request reaches, using the precedence that the checker stored and the
//! engine's router also reads.
//!
//! `diff` relies on these answers. `probe` uses them only to choose requests, and takes its
//! expectations from `reference::routing`.

pub(crate) mod regions;

use wicketgate_dsl::checked::{Endpoint, Policy, Segment, fold_case};

/// The methods that a policy can name, and one more that only `ANY` matches.
pub(crate) const METHODS: [&str; 8] = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS", "PURGE"];

/// The parts of a request that routing reads: its method and its decoded path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct RequestTarget {
    pub method: &'static str,
    pub segments: Vec<String>,
    pub has_trailing_slash: bool,
}

/// The position of the endpoint that handles the request. Returns `None` if there is none, or if
/// the engine would deny the path as ambiguous.
pub(crate) fn matching_endpoint(policy: &Policy, target: &RequestTarget) -> Option<usize> {
    let fitting = policy.endpoints.iter().enumerate().filter(|(_, endpoint)| fits(endpoint, &target.segments));
    choose(&fitting.collect::<Vec<_>>(), target)
}

/// Whether the segments fit the endpoint's path when case is ignored.
fn fits(endpoint: &Endpoint, segments: &[String]) -> bool {
    let has_right_length = if endpoint.is_catch_all() {
        segments.len() + 1 >= endpoint.segments.len()
    } else {
        segments.len() == endpoint.segments.len()
    };
    has_right_length
        && endpoint.segments.iter().zip(segments).all(|(pattern, sent)| match pattern {
            Segment::Literal(written) => fold_case(written) == fold_case(sent),
            Segment::Parameter(_) | Segment::Rest(_) => true,
        })
}

/// Like [`matching_endpoint`], but chooses among endpoints whose path is known to fit.
fn choose(fitting: &[(usize, &Endpoint)], target: &RequestTarget) -> Option<usize> {
    let taking = || fitting.iter().filter(|(_, endpoint)| endpoint.takes(target.method));
    let (id, endpoint) = taking().min_by_key(|(_, endpoint)| &endpoint.precedence)?;
    let has_wrong_case = (endpoint.segments.iter().zip(&target.segments))
        .any(|(pattern, sent)| matches!(pattern, Segment::Literal(written) if written != sent));
    let could_reach_catch_all = !endpoint.is_catch_all()
        && endpoint.has_trailing_slash() != target.has_trailing_slash
        && taking().any(|(_, other)| other.is_catch_all());
    (!has_wrong_case && !could_reach_catch_all).then_some(*id)
}
