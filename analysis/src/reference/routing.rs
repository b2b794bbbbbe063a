//! Predicts which endpoint matches a request, following `docs/language.md`.
//!
//! The ranking and the case folding here deliberately repeat the checker's. See the parent module
//! for the reason.

use wicketgate_dsl::checked::{Endpoint, Policy, Segment};

use crate::routes::RequestTarget;

/// Folds case, so that two texts that differ only in case become equal.
fn fold(text: &str) -> String {
    text.to_uppercase().to_lowercase()
}

/// Whether the endpoint's path ends in a catch-all such as `{rest...}`.
fn is_catch_all(endpoint: &Endpoint) -> bool {
    matches!(endpoint.segments.last(), Some(Segment::Rest(_)))
}

fn has_trailing_slash(endpoint: &Endpoint) -> bool {
    endpoint.path.len() > 1 && endpoint.path.ends_with('/')
}

/// Whether the segments fit the endpoint's path when case is ignored.
fn fits(endpoint: &Endpoint, segments: &[String]) -> bool {
    let fixed = endpoint.segments.len() - usize::from(is_catch_all(endpoint));
    (segments.len() == fixed || (is_catch_all(endpoint) && segments.len() > fixed))
        && literals(endpoint, segments).all(|(written, sent)| written == sent || fold(written) == fold(sent))
}

/// Pairs each literal segment of the endpoint's path with the segment that the request sent.
fn literals<'a>(endpoint: &'a Endpoint, segments: &'a [String]) -> impl Iterator<Item = (&'a String, &'a String)> {
    endpoint.segments.iter().zip(segments).filter_map(|(pattern, sent)| match pattern {
        Segment::Literal(written) => Some((written, sent)),
        _ => None,
    })
}

/// How specific the endpoint is, by path and then by method. A lower rank wins. Returns `None` if
/// the endpoint does not accept the method.
fn rank(endpoint: &Endpoint, method: &str) -> Option<(Vec<u8>, u8)> {
    let by_method = match endpoint.method.as_deref() {
        Some(written) if written == method => 0,
        Some("GET") if method == "HEAD" => 1,
        Some(_) => return None,
        None => 2,
    };
    let by_path = endpoint.segments.iter().map(|segment| match segment {
        Segment::Literal(_) => 0,
        Segment::Parameter(_) => 1,
        Segment::Rest(_) => 2,
    });
    Some((by_path.collect(), by_method))
}

/// The position of the endpoint that matches. Returns `None` if no endpoint matches, or if the path
/// must be denied as ambiguous.
pub(crate) fn matching_endpoint(policy: &Policy, target: &RequestTarget) -> Option<usize> {
    let fitting = policy.endpoints.iter().enumerate().filter(|(_, endpoint)| fits(endpoint, &target.segments));
    choose(&fitting.collect::<Vec<_>>(), target)
}

/// Chooses among the endpoints whose path fits.
fn choose(fitting: &[(usize, &Endpoint)], target: &RequestTarget) -> Option<usize> {
    let ranked = || fitting.iter().filter_map(|(id, endpoint)| Some((rank(endpoint, target.method)?, *id, *endpoint)));
    let (_, id, endpoint) = ranked().min_by(|a, b| a.0.cmp(&b.0))?;
    // Backends differ on whether case and a trailing slash matter. A request that they could route
    // to different handlers is denied, because the wrong endpoint's rules might guard it.
    let has_wrong_case = literals(endpoint, &target.segments).any(|(written, sent)| written != sent);
    let could_fall_through = !is_catch_all(endpoint)
        && has_trailing_slash(endpoint) != target.has_trailing_slash
        && ranked().any(|(_, _, other)| is_catch_all(other));
    (!has_wrong_case && !could_fall_through).then_some(id)
}
