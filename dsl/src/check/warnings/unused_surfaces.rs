//! Warning pass: a surface reads credentials from requests but guards nothing. Its author probably
//! believes that it does.

use std::collections::HashSet;

use crate::checked::{Action, ComponentId, Policy, walk};
use crate::code::Code;
use crate::diagnostic::Diagnostics;
use crate::{Class, Diagnostic};

/// Reports each surface with a source that no allow rule consults and no flow uses in a step.
pub(super) fn check(policy: &Policy, diagnostics: &mut Diagnostics) {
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
