//! The router: a trie of path segments, built once from the policy's endpoints. At each segment it
//! prefers literal text to `{name}`, and `{name}` to `{name...}`.

use std::borrow::Cow;

use foldhash::HashMap;
use http::header::ALLOW;
use http::{HeaderValue, Method};
use smallvec::SmallVec;
use wicketgate_dsl::GeneralReason;
use wicketgate_dsl::checked::{Endpoint, Segment, fold_case};

use super::Path;
use crate::failure::Failure;

/// Finds the most specific endpoint for a request.
///
/// Literal segments match in any case, and a match in the wrong case is then denied. Otherwise
/// `/ADMIN` would match a more permissive `/{page}`, while a backend that ignores case served
/// `/admin`.
#[derive(Debug, Default)]
pub(crate) struct Router {
    root: Node,
}

#[derive(Debug, Default)]
struct Node {
    /// The children for literal segments, by their case-folded text.
    literals: HashMap<Box<str>, Node>,
    /// The child for a `{name}` segment.
    parameter: Option<Box<Node>>,
    /// Endpoints that end here.
    here: Vec<Leaf>,
    /// Endpoints that end here in `{name...}`.
    rest: Vec<Leaf>,
}

/// An endpoint, at the node where its path ends.
#[derive(Debug)]
struct Leaf {
    /// The endpoint's position in the policy.
    endpoint: usize,
    /// The methods that it matches. The list is empty for `ANY`.
    methods: SmallVec<[Method; 2]>,
    has_trailing_slash: bool,
    /// The literal segments that case folding changes, as written, with their positions.
    cased: Box<[(usize, Box<str>)]>,
}

/// An endpoint that matches if case is ignored.
#[derive(Clone, Copy)]
struct Found<'a> {
    leaf: &'a Leaf,
    /// Whether the endpoint ends in `{name...}`.
    is_rest: bool,
    /// One bit for each segment of the request that matched a literal only after case folding.
    folded_positions: u64,
}

/// The inputs of one walk through the trie.
#[derive(Clone, Copy)]
struct Search<'a> {
    method: &'a Method,
    segments: &'a [Cow<'a, str>],
    /// Whether to consider only endpoints that end in `{name...}`.
    rest_only: bool,
}

fn bit(position: usize) -> u64 {
    u32::try_from(position).ok().and_then(|shift| 1u64.checked_shl(shift)).unwrap_or(0)
}

impl Router {
    pub(crate) fn new(endpoints: &[Endpoint]) -> Self {
        let mut router = Self::default();
        // Each node lists its endpoints in order of precedence, and `Node::find` visits nodes in
        // that order.
        let mut ordered: Vec<(usize, &Endpoint)> = endpoints.iter().enumerate().collect();
        ordered.sort_by_key(|(_, endpoint)| &endpoint.precedence);
        ordered.into_iter().for_each(|(id, endpoint)| router.insert(id, endpoint));
        router
    }

    fn insert(&mut self, id: usize, endpoint: &Endpoint) {
        let (mut node, mut cased) = (&mut self.root, Vec::new());
        for (position, segment) in endpoint.segments.iter().enumerate() {
            match segment {
                Segment::Literal(text) => {
                    let folded = fold_case(text);
                    if folded != **text {
                        cased.push((position, text.as_str().into()));
                    }
                    node = node.literals.entry(folded.into()).or_default();
                }
                Segment::Parameter(_) => node = node.parameter.get_or_insert_default(),
                Segment::Rest(_) => {}
            }
        }
        if endpoint.is_catch_all() { &mut node.rest } else { &mut node.here }.push(Leaf {
            endpoint: id,
            methods: endpoint.methods().into_iter().filter_map(|method| method.parse().ok()).collect(),
            has_trailing_slash: endpoint.has_trailing_slash(),
            cased: cased.into(),
        });
    }

    /// Returns the matching endpoint's position in the policy.
    pub(crate) fn find(&self, method: &Method, path: &Path<'_>) -> Result<usize, Failure> {
        let search = Search { method, segments: &path.segments, rest_only: false };
        let Some(found) = self.root.find(search, 0, 0) else { return Err(self.no_match(search)) };
        if !found.has_right_case(search) {
            return Err(Failure::from(GeneralReason::Ambiguous).because("the path differs from a route's only in case"));
        }
        // A backend that distinguishes `/a` from `/a/` would serve the other spelling from its
        // catch-all handler, whose rules have not been checked.
        if !found.is_rest
            && path.has_trailing_slash != found.leaf.has_trailing_slash
            && self.root.find(Search { rest_only: true, ..search }, 0, 0).is_some()
        {
            return Err(Failure::from(GeneralReason::Ambiguous)
                .because("the path differs from a route's only in its trailing slash"));
        }
        Ok(found.leaf.endpoint)
    }

    /// The failure when nothing matches: `wrong_method` with an `Allow` header if the path matches
    /// under other methods, and otherwise `no_route`.
    fn no_match(&self, search: Search<'_>) -> Failure {
        let methods =
            [Method::GET, Method::HEAD, Method::POST, Method::PUT, Method::PATCH, Method::DELETE, Method::OPTIONS];
        let taken = methods.iter().filter(|method| self.root.find(Search { method, ..search }, 0, 0).is_some());
        let taken: Vec<&str> = taken.map(Method::as_str).collect();
        match HeaderValue::from_str(&taken.join(", ")) {
            Ok(allow) if !taken.is_empty() => Failure::from(GeneralReason::WrongMethod).with_header(ALLOW, allow),
            _ => Failure::from(GeneralReason::NoRoute),
        }
    }
}

impl Node {
    /// Searches depth first from the segment at `position`. Each node is visited at most once, and
    /// the limit on segments bounds the depth of the recursion.
    fn find(&self, search: Search<'_>, position: usize, folded_positions: u64) -> Option<Found<'_>> {
        let deeper = match search.segments.get(position) {
            None if search.rest_only => None,
            None => choose(&self.here, search.method).map(|leaf| Found { leaf, is_rest: false, folded_positions }),
            Some(segment) => (self.literal(segment))
                .and_then(|(node, was_folded)| {
                    node.find(search, position + 1, folded_positions | if was_folded { bit(position) } else { 0 })
                })
                .or_else(|| self.parameter.as_ref()?.find(search, position + 1, folded_positions)),
        };
        deeper.or_else(|| choose(&self.rest, search.method).map(|leaf| Found { leaf, is_rest: true, folded_positions }))
    }

    /// The child for this segment, and whether finding it required case folding.
    fn literal(&self, segment: &str) -> Option<(&Node, bool)> {
        if self.literals.is_empty() {
            return None;
        }
        if let Some(node) = self.literals.get(segment) {
            return Some((node, false));
        }
        match fold_case(segment) {
            Cow::Borrowed(_) => None,
            Cow::Owned(folded) => self.literals.get(folded.as_str()).map(|node| (node, true)),
        }
    }
}

impl Found<'_> {
    /// Whether the request spells every literal segment exactly as the policy does.
    fn has_right_case(&self, search: Search<'_>) -> bool {
        let mut unexplained = self.folded_positions;
        for (position, text) in &self.leaf.cased {
            if search.segments.get(*position).is_none_or(|segment| **segment != **text) {
                return false;
            }
            unexplained &= !bit(*position);
        }
        unexplained == 0
    }
}

/// The first of `leaves` that accepts `method`.
fn choose<'a>(leaves: &'a [Leaf], method: &Method) -> Option<&'a Leaf> {
    leaves.iter().find(|leaf| leaf.methods.is_empty() || leaf.methods.contains(method))
}
