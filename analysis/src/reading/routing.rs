//! Which endpoint governs a request.

use wicketgate_dsl::checked::{Endpoint, Policy, Segment};

/// The methods that a policy can name, and one that only `ANY` takes.
pub(crate) const METHODS: [&str; 8] = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS", "PURGE"];

/// A method and a decoded path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Address {
    pub method: &'static str,
    pub segments: Vec<String>,
    pub has_last_slash: bool,
}

fn fold(text: &str) -> String {
    text.to_uppercase().to_lowercase()
}

fn has_rest(endpoint: &Endpoint) -> bool {
    matches!(endpoint.segments.last(), Some(Segment::Rest(_)))
}

fn has_last_slash(endpoint: &Endpoint) -> bool {
    endpoint.path.len() > 1 && endpoint.path.ends_with('/')
}

/// Whether the path fits the endpoint's, whatever its case.
fn fits(endpoint: &Endpoint, segments: &[String]) -> bool {
    let fixed = endpoint.segments.len() - usize::from(has_rest(endpoint));
    (segments.len() == fixed || (has_rest(endpoint) && segments.len() > fixed))
        && literals(endpoint, segments).all(|(written, sent)| written == sent || fold(written) == fold(sent))
}

fn literals<'a>(endpoint: &'a Endpoint, segments: &'a [String]) -> impl Iterator<Item = (&'a String, &'a String)> {
    endpoint.segments.iter().zip(segments).filter_map(|(pattern, sent)| match pattern {
        Segment::Literal(written) => Some((written, sent)),
        _ => None,
    })
}

/// Lower is more specific. Nothing if the endpoint does not take the method.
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

/// The position of the endpoint, unless there is none or the path is refused as ambiguous.
pub(crate) fn governing(policy: &Policy, address: &Address) -> Option<usize> {
    let fitting = policy.endpoints.iter().enumerate().filter(|(_, endpoint)| fits(endpoint, &address.segments));
    choose(&fitting.collect::<Vec<_>>(), address)
}

/// Like [`governing`], among the endpoints that the path is known to fit.
fn choose(fitting: &[(usize, &Endpoint)], address: &Address) -> Option<usize> {
    let ranked = || fitting.iter().filter_map(|(id, endpoint)| Some((rank(endpoint, address.method)?, *id, *endpoint)));
    let (_, id, endpoint) = ranked().min_by(|a, b| a.0.cmp(&b.0))?;
    let has_wrong_case = literals(endpoint, &address.segments).any(|(written, sent)| written != sent);
    let could_fall_through = !has_rest(endpoint)
        && has_last_slash(endpoint) != address.has_last_slash
        && ranked().any(|(_, _, other)| has_rest(other));
    (!has_wrong_case && !could_fall_through).then_some(id)
}
