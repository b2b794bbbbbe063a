//! Passes that look for likely mistakes in a policy that has no errors.
//!
//! A policy that a release accepted must keep running. So a new finding is a warning, unless it
//! corrects a wrong allow.

use std::collections::{HashMap, HashSet};

use crate::checked::{Action, ComponentId, Endpoint, Policy, Segment, fold_case, walk};
use crate::code::Code;
use crate::diagnostic::Diagnostics;
use crate::{Class, Diagnostic};

/// Every pass. Each reads the checked policy and reports what it finds.
pub(super) const PASSES: &[fn(&Policy, &mut Diagnostics)] = &[unused_surfaces, shadowed_routes];

/// Finds a surface that reads requests but guards nothing. Its author probably believes that it does.
fn unused_surfaces(policy: &Policy, diagnostics: &mut Diagnostics) {
    let allows = policy.endpoints.iter().flat_map(|endpoint| &endpoint.allows);
    let consulted = allows.flat_map(|allow| &allow.consulted.surfaces).map(|surface| surface.id);
    let in_steps = policy.endpoints.iter().flat_map(walk::flow_actions).filter_map(|action| match action {
        Action::Step { component, .. } => Some(*component),
        _ => None,
    });
    let used: HashSet<ComponentId> = consulted.chain(in_steps).collect();
    for (id, surface) in policy.components.iter().enumerate() {
        if surface.class == Class::Surface && !surface.options.sources.is_empty() && !used.contains(&id) {
            let message = format!("no route or flow uses the surface `{}`", surface.name);
            let help = format!("add `allow {}` to the routes that it should guard, or remove it", surface.name);
            diagnostics.push(Diagnostic::new(Code::UnusedSurface, surface.span, message, help));
        }
    }
}

/// Finds two paths that differ only in letters that the router folds together, such as `ß` and `ss`.
/// The router denies every request for the later path as `ambiguous`.
fn shadowed_routes(policy: &Policy, diagnostics: &mut Diagnostics) {
    let mut seen: HashMap<(Option<&str>, Vec<String>), &Endpoint> = HashMap::new();
    for endpoint in &policy.endpoints {
        let folded = endpoint.segments.iter().map(|segment| match segment {
            Segment::Literal(text) => fold_case(text).into_owned(),
            Segment::Parameter(_) => "{}".to_owned(),
            Segment::Rest(_) => "{...}".to_owned(),
        });
        let first = *seen.entry((endpoint.method.as_deref(), folded.collect())).or_insert(endpoint);
        if first.span != endpoint.span {
            let message = format!(
                "no request reaches `{}`, because a backend that ignores case could take it for `{}` on line {}",
                endpoint.path, first.path, first.span.line
            );
            diagnostics.push(Diagnostic::new(
                Code::ShadowedRoute,
                endpoint.span,
                message,
                "rename one of the two paths",
            ));
        }
    }
}
