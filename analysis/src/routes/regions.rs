//! Partitions all possible requests by the endpoint that matches them in an old and a new policy.
//!
//! Each part is a *region*. For example, if the new policy drops `/files/payroll` and keeps
//! `/files/{name}`, one region holds the requests that move from the first endpoint to the second.
//! `diff` compares the two endpoints of each region. `probe` takes one sample request for each
//! endpoint.
//!
//! The search builds paths one segment at a time, and tries only segments that routing can tell
//! apart.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use wicketgate_dsl::checked::{Endpoint, Policy, Segment, fold_case};

use super::{METHODS, RequestTarget, choose};

/// The most candidates to examine, summed over all the paths tried.
const BUDGET: usize = 2_000_000;

/// All the requests that match the same old endpoint and the same new endpoint.
pub(crate) struct Region {
    /// The position of the old policy's endpoint, or `None` if no endpoint matches.
    pub old: Option<usize>,
    /// The position of the new policy's endpoint, or `None` if no endpoint matches.
    pub new: Option<usize>,
    /// A sample request from the region.
    pub target: RequestTarget,
    /// Whether every path in the region differs from the policies' paths in case or trailing slash.
    pub is_path_variant: bool,
}

/// An endpoint of either policy whose path fits the segments chosen so far.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Candidate {
    is_new: bool,
    id: usize,
    /// Whether one of those segments fits only when case is ignored.
    has_wrong_case: bool,
}

/// The state of the search.
struct RoutePartitioner<'p> {
    old: &'p Policy,
    new: &'p Policy,
    /// The depth and candidates of every path that has been visited.
    seen: HashSet<(usize, Vec<Candidate>)>,
    /// How much of [`BUDGET`] has been used.
    examined: usize,
    regions: BTreeMap<(Option<usize>, Option<usize>), Region>,
}

/// Returns every region, or `None` if there are too many paths to try.
pub(crate) fn partition(old: &Policy, new: &Policy) -> Option<Vec<Region>> {
    let of = |policy: &Policy, is_new| {
        (0..policy.endpoints.len()).map(move |id| Candidate { is_new, id, has_wrong_case: false })
    };
    let mut partition = RoutePartitioner { old, new, seen: HashSet::new(), examined: 0, regions: BTreeMap::new() };
    partition.visit(&mut Vec::new(), of(old, false).chain(of(new, true)).collect())?;
    let mut regions: Vec<Region> = partition.regions.into_values().collect();
    regions.sort_by_key(|region| (region.is_path_variant, region.new.is_none(), region.new, region.old));
    Some(regions)
}

impl<'p> RoutePartitioner<'p> {
    fn endpoint(&self, candidate: &Candidate) -> Option<&'p Endpoint> {
        if candidate.is_new { self.new } else { self.old }.endpoints.get(candidate.id)
    }

    /// Records the regions of `path` and of every path that extends it. Returns `None` if the
    /// budget runs out.
    ///
    /// Two paths of equal length with the same candidates are routed alike, as are their
    /// extensions, so only the first is explored.
    fn visit(&mut self, path: &mut Vec<String>, candidates: Vec<Candidate>) -> Option<()> {
        self.examined += candidates.len();
        if self.examined > BUDGET {
            return None;
        }
        if !self.seen.insert((path.len(), candidates.clone())) {
            return Some(());
        }
        let candidates: Vec<_> = candidates.into_iter().filter_map(|it| Some((it, self.endpoint(&it)?))).collect();
        self.record(path, &candidates);
        let depth = path.len();
        if candidates.iter().all(|(_, endpoint)| endpoint.is_catch_all() && endpoint.segments.len() <= depth) {
            return Some(());
        }
        let written = candidates.iter().filter_map(|(_, endpoint)| match endpoint.segments.get(depth) {
            Some(Segment::Literal(text)) => Some(text.as_str()),
            _ => None,
        });
        for segment in distinguishable_segments(&written.collect()) {
            let folded = fold_case(&segment);
            let next = candidates.iter().filter_map(|(candidate, endpoint)| match endpoint.segments.get(depth) {
                Some(Segment::Literal(text)) => (fold_case(text) == folded).then_some(Candidate {
                    has_wrong_case: candidate.has_wrong_case || *text != segment,
                    ..*candidate
                }),
                Some(_) => Some(*candidate),
                None => endpoint.is_catch_all().then_some(*candidate),
            });
            let next = next.collect();
            path.push(segment);
            self.visit(path, next)?;
            path.pop();
        }
        Some(())
    }

    /// Routes `path` with every method, with and without a trailing slash, and records the regions
    /// found.
    fn record(&mut self, path: &[String], candidates: &[(Candidate, &Endpoint)]) {
        let fitting =
            || candidates.iter().filter(|(_, it)| it.segments.len() <= path.len() + usize::from(it.is_catch_all()));
        let side =
            |is_new| -> Vec<_> { fitting().filter(|it| it.0.is_new == is_new).map(|it| (it.0.id, it.1)).collect() };
        let (olds, news) = (side(false), side(true));
        if olds.is_empty() && news.is_empty() {
            return;
        }
        let has_wrong_case = fitting().any(|(candidate, _)| candidate.has_wrong_case);
        for slash in [false, true].into_iter().filter(|slash| !slash || !path.is_empty()) {
            let is_path_variant =
                has_wrong_case || fitting().any(|(_, it)| !it.is_catch_all() && it.has_trailing_slash() != slash);
            for method in METHODS {
                let target = RequestTarget { method, segments: path.to_vec(), has_trailing_slash: slash };
                let (old, new) = (choose(&olds, &target), choose(&news, &target));
                if self.regions.get(&(old, new)).is_none_or(|known| known.is_path_variant && !is_path_variant) {
                    self.regions.insert((old, new), Region { old, new, target, is_path_variant });
                }
            }
        }
    }
}

/// The segments that routing can tell apart, given the literals that the candidates have at this
/// depth: a segment that matches no literal, each literal, and each literal in another case.
fn distinguishable_segments(written: &BTreeSet<&str>) -> Vec<String> {
    let folded: BTreeSet<String> = written.iter().map(|text| fold_case(text).into_owned()).collect();
    let other = (1..).map(|number| format!("x{number}")).find(|text| !folded.contains(text));
    let recased = written.iter().filter_map(|text| {
        let one_letter = text.char_indices().flat_map(|(at, letter)| {
            let (before, after) = (text.get(..at).unwrap_or(""), text.get(at + letter.len_utf8()..).unwrap_or(""));
            // The dotless i, the long s and the Kelvin sign fold to ASCII letters.
            let non_ascii = ['\u{131}', '\u{17f}', '\u{212a}'].map(String::from);
            let cases = [letter.to_uppercase().to_string(), letter.to_lowercase().to_string()];
            cases.into_iter().chain(non_ascii).map(move |letter| format!("{before}{letter}{after}"))
        });
        let mut variants = [text.to_uppercase(), text.to_lowercase()].into_iter().chain(one_letter);
        variants.find(|variant| !written.contains(variant.as_str()) && fold_case(variant) == fold_case(text))
    });
    other.into_iter().chain(written.iter().map(|text| (*text).to_owned())).chain(recased).collect()
}

/// A sample request for each endpoint that any request reaches, with the endpoint's position.
pub(crate) fn sample_targets(policy: &Policy) -> Vec<(usize, RequestTarget)> {
    let regions = partition(policy, policy).unwrap_or_default();
    let mut targets: Vec<_> = regions.into_iter().filter_map(|region| Some((region.new?, region.target))).collect();
    targets.sort_by_key(|(id, _)| *id);
    targets
}
