//! Parts all requests into regions, in each of which one old and one new endpoint govern.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use wicketgate_dsl::checked::{Endpoint, Policy, Segment, fold_case};

use super::routing::{Address, METHODS};

/// The most endpoints to weigh, summed over all paths tried.
const BUDGET: usize = 2_000_000;

pub(crate) struct Region {
    pub old: Option<usize>,
    pub new: Option<usize>,
    /// One request in it.
    pub address: Address,
    /// Whether it holds only paths with another case or last slash than the policies write.
    pub is_odd: bool,
}

/// An endpoint that the segments so far fit.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Candidate {
    is_new: bool,
    id: usize,
    has_wrong_case: bool,
}

struct Survey<'p> {
    old: &'p Policy,
    new: &'p Policy,
    seen: HashSet<(usize, Vec<Candidate>)>,
    spent: usize,
    regions: BTreeMap<(Option<usize>, Option<usize>), Region>,
}

/// Nothing if there are too many paths to try.
pub(crate) fn survey(old: &Policy, new: &Policy) -> Option<Vec<Region>> {
    let of = |policy: &Policy, is_new| {
        (0..policy.endpoints.len()).map(move |id| Candidate { is_new, id, has_wrong_case: false })
    };
    let mut survey = Survey { old, new, seen: HashSet::new(), spent: 0, regions: BTreeMap::new() };
    survey.visit(&mut Vec::new(), of(old, false).chain(of(new, true)).collect())?;
    let mut regions: Vec<Region> = survey.regions.into_values().collect();
    regions.sort_by_key(|region| (region.is_odd, region.new.is_none(), region.new, region.old));
    Some(regions)
}

impl<'p> Survey<'p> {
    fn endpoint(&self, candidate: &Candidate) -> Option<&'p Endpoint> {
        if candidate.is_new { self.new } else { self.old }.endpoints.get(candidate.id)
    }

    /// Two paths of one length that leave the same candidates are routed alike, and so are all their extensions.
    fn visit(&mut self, path: &mut Vec<String>, candidates: Vec<Candidate>) -> Option<()> {
        self.spent += candidates.len();
        if self.spent > BUDGET {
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
        for segment in spellings(&written.collect()) {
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
            let is_odd =
                has_wrong_case || fitting().any(|(_, it)| !it.is_catch_all() && it.has_trailing_slash() != slash);
            for method in METHODS {
                let address = Address { method, segments: path.to_vec(), has_last_slash: slash };
                let (old, new) = (choose(&olds, &address), choose(&news, &address));
                if self.regions.get(&(old, new)).is_none_or(|known| known.is_odd && !is_odd) {
                    self.regions.insert((old, new), Region { old, new, address, is_odd });
                }
            }
        }
    }
}

/// The endpoint that handles the request, among those whose path fits it. Returns `None` if there is
/// none, or if the engine would deny the path as ambiguous.
fn choose(fitting: &[(usize, &Endpoint)], address: &Address) -> Option<usize> {
    let taking = || fitting.iter().filter(|(_, endpoint)| endpoint.takes(address.method));
    let (id, endpoint) = taking().min_by_key(|(_, endpoint)| &endpoint.precedence)?;
    let has_wrong_case = (endpoint.segments.iter().zip(&address.segments))
        .any(|(pattern, sent)| matches!(pattern, Segment::Literal(written) if written != sent));
    let could_reach_catch_all = !endpoint.is_catch_all()
        && endpoint.has_trailing_slash() != address.has_last_slash
        && taking().any(|(_, other)| other.is_catch_all());
    (!has_wrong_case && !could_reach_catch_all).then_some(*id)
}

/// One segment of each sort that routing can tell apart: none of the literals, each of them, and each in another case.
fn spellings(written: &BTreeSet<&str>) -> Vec<String> {
    let folded: BTreeSet<String> = written.iter().map(|text| fold_case(text).into_owned()).collect();
    let other = (1..).map(|number| format!("x{number}")).find(|text| !folded.contains(text));
    let recased = written.iter().filter_map(|text| {
        let one_letter = text.char_indices().flat_map(|(at, letter)| {
            let (before, after) = (text.get(..at).unwrap_or(""), text.get(at + letter.len_utf8()..).unwrap_or(""));
            // The dotless i, the long s and the Kelvin sign fold to plain letters.
            let kin = ['\u{131}', '\u{17f}', '\u{212a}'].map(String::from);
            let cases = [letter.to_uppercase().to_string(), letter.to_lowercase().to_string()];
            cases.into_iter().chain(kin).map(move |letter| format!("{before}{letter}{after}"))
        });
        let mut variants = [text.to_uppercase(), text.to_lowercase()].into_iter().chain(one_letter);
        variants.find(|variant| !written.contains(variant.as_str()) && fold_case(variant) == fold_case(text))
    });
    other.into_iter().chain(written.iter().map(|text| (*text).to_owned())).chain(recased).collect()
}

/// One request for each endpoint that some request reaches, by the endpoint's position.
pub(crate) fn addresses(policy: &Policy) -> Vec<(usize, Address)> {
    let regions = survey(policy, policy).unwrap_or_default();
    let mut addresses: Vec<_> = regions.into_iter().filter_map(|region| Some((region.new?, region.address))).collect();
    addresses.sort_by_key(|(id, _)| *id);
    addresses
}
