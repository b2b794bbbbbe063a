//! Which requests a proxy passes to Wicketgate, as patterns of which the first match wins.
//!
//! A proxy that reads a path differently opens nothing: Wicketgate refuses a check of a flow and a route passed to it.

use wicketgate_dsl::checked::{Endpoint, Segment};

pub(super) struct Rule<'a> {
    /// None for any method.
    pub methods: Vec<&'a str>,
    /// A regular expression for the whole path, without anchors, in the syntax common to PCRE and RE2.
    pub path: String,
    /// Otherwise it is a route that takes some requests from a later flow.
    pub is_flow: bool,
}

impl Rule<'_> {
    /// A regular expression for the method, without anchors.
    pub(super) fn method(&self) -> String {
        match self.methods.as_slice() {
            [] => "[^ ]+".to_owned(),
            [only] => (*only).to_owned(),
            several => format!("(?:{})", several.join("|")),
        }
    }
}

/// The flows, and the routes that could be taken for one, in the engine's order of precedence.
pub(super) fn rules(endpoints: &[Endpoint]) -> Vec<Rule<'_>> {
    let flows: Vec<&Endpoint> = endpoints.iter().filter(|endpoint| endpoint.flow.is_some()).collect();
    let overrides = |route: &Endpoint, flow: &Endpoint| {
        overlap(&route.segments, &flow.segments) && share_a_method(route, flow) && route.precedence < flow.precedence
    };
    let is_needed =
        |endpoint: &&Endpoint| endpoint.flow.is_some() || flows.iter().any(|flow| overrides(endpoint, flow));
    let mut needed: Vec<&Endpoint> = endpoints.iter().filter(is_needed).collect();
    needed.sort_by_key(|endpoint| &endpoint.precedence);
    (needed.into_iter())
        .map(|it| Rule { methods: it.methods(), path: pattern(&it.segments), is_flow: it.flow.is_some() })
        .collect()
}

fn share_a_method(a: &Endpoint, b: &Endpoint) -> bool {
    let (a, b) = (a.methods(), b.methods());
    a.is_empty() || b.is_empty() || a.iter().any(|method| b.contains(method))
}

fn overlap(a: &[Segment], b: &[Segment]) -> bool {
    match (a, b) {
        ([], []) | ([Segment::Rest(_), ..], _) | (_, [Segment::Rest(_), ..]) => true,
        ([Segment::Literal(x), ..], [Segment::Literal(y), ..]) if x != y => false,
        ([_, a @ ..], [_, b @ ..]) => overlap(a, b),
        _ => false,
    }
}

fn pattern(segments: &[Segment]) -> String {
    let mut pattern = String::new();
    for segment in segments {
        match segment {
            Segment::Literal(text) => pattern.extend(std::iter::once("/".to_owned()).chain(text.chars().map(literal))),
            Segment::Parameter(_) => pattern.push_str("/[^/]+"),
            Segment::Rest(_) => return pattern + "(?:/.*)?",
        }
    }
    pattern + "/?"
}

/// Holds no quote, brace or dollar. Some proxies match the path as it was sent and others decode it first.
fn literal(letter: char) -> String {
    match letter {
        'a'..='z' | 'A'..='Z' | '0'..='9' | '-' | '_' => letter.into(),
        '.' => "[.]".to_owned(),
        _ => {
            let encoded: String = letter.to_string().bytes().map(|byte| format!("%{byte:02X}")).collect();
            let plain = if letter.is_ascii() { format!("\\x{:02x}", u32::from(letter)) } else { letter.into() };
            format!("(?:{plain}|(?i:{encoded}))")
        }
    }
}
