//! An old and a new endpoint to compare.

use wicketgate_dsl::checked::{Endpoint, Segment};

use super::Subject;
use crate::reading::routing::Address;

/// Two endpoints that govern the same requests.
pub(super) struct Pair<'a> {
    pub old: &'a Endpoint,
    pub new: &'a Endpoint,
    /// The position of the new one.
    pub endpoint: usize,
    pub address: &'a Address,
    pub subject: Subject,
}

/// Equal for endpoints that differ only in the names of their parameters.
pub(super) fn shape(endpoint: &Endpoint) -> (Option<&str>, Vec<&str>) {
    let segments = endpoint.segments.iter().map(|segment| match segment {
        Segment::Literal(text) => text.as_str(),
        Segment::Parameter(_) => "{}",
        Segment::Rest(_) => "{...}",
    });
    (endpoint.method.as_deref(), segments.collect())
}
