//! No request may have two values for a forwarded header.

use std::collections::{HashMap, HashSet};

use super::Checker;
use crate::checked::{Component, ComponentId};
use crate::code::Code;
use crate::header_names;

impl Checker<'_> {
    pub(super) fn refuse_shared_forwards(&mut self) {
        let allows = self.policy.endpoints.iter().flat_map(|endpoint| &endpoint.allows);
        let on_one_line: HashSet<(ComponentId, ComponentId)> = allows
            .flat_map(|allow| allow.surfaces.iter().flat_map(|a| allow.surfaces.iter().map(move |b| (*a, *b))))
            .collect();
        let mut senders: HashMap<String, Vec<(ComponentId, &Component)>> = HashMap::new();
        let mut faults = Vec::new();
        for (id, (surface, written)) in self.policy.components.iter().zip(&self.file.components).enumerate() {
            for (header, _) in &surface.forward {
                let earlier = senders.entry(header_names::normalize(header)).or_default();
                let met = earlier.iter().find(|(other_id, other)| {
                    let is_context = surface.interface.context_only || other.interface.context_only;
                    !surface.shares_its_only_source_with(other)
                        && *other_id != id
                        && (is_context || on_one_line.contains(&(id, *other_id)))
                });
                if let Some((_, other)) = met {
                    let (first, second) = (&other.name, &surface.name);
                    let message =
                        format!("`{first}` and `{second}` both forward `{header}`, and a request may have both");
                    faults.push((written.name.span, message));
                }
                earlier.push((id, surface));
            }
        }
        for (span, message) in faults {
            self.report(Code::BadHeader, span, message, "give each a header of its own");
        }
    }
}
