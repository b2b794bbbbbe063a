//! Safety pass: two surfaces that can be valid on one request may not forward the same header. The
//! backend could not tell which surface set the value, and so might trust a value from the less
//! trusted credential.

use std::collections::{HashMap, HashSet};

use crate::check::safety::PassInput;
use crate::checked::{Component, ComponentId};
use crate::code::Code;
use crate::diagnostic::Diagnostics;
use crate::{Diagnostic, header_names};

/// Reports each such pair. Two surfaces can be valid together if one allow rule names both or if
/// either is tenant-only, unless they share their only source.
pub(super) fn check(input: &PassInput<'_>, diagnostics: &mut Diagnostics) {
    let allows = input.policy.endpoints.iter().flat_map(|endpoint| &endpoint.allows);
    let on_one_line: HashSet<(ComponentId, ComponentId)> = allows
        .flat_map(|allow| allow.surfaces.iter().flat_map(|a| allow.surfaces.iter().map(move |b| (*a, *b))))
        .collect();
    let mut senders: HashMap<String, Vec<(ComponentId, &Component)>> = HashMap::new();
    for (id, (surface, written)) in input.policy.components.iter().zip(&input.file.components).enumerate() {
        for (header, _) in &surface.forward {
            let earlier = senders.entry(header_names::normalize(header)).or_default();
            let conflict = earlier.iter().find(|(other_id, other)| {
                let is_tenant_only = surface.interface.context_only || other.interface.context_only;
                !surface.shares_its_only_source_with(other)
                    && *other_id != id
                    && (is_tenant_only || on_one_line.contains(&(id, *other_id)))
            });
            if let Some((_, other)) = conflict {
                let (first, second) = (&other.name, &surface.name);
                let message = format!("`{first}` and `{second}` both forward `{header}`, and a request may have both");
                diagnostics.push(Diagnostic::new(
                    Code::BadHeader,
                    written.name.span,
                    message,
                    "give each a header of its own",
                ));
            }
            earlier.push((id, surface));
        }
    }
}
