//! No surface may accept the credentials of another.

use super::Checker;
use crate::Class;
use crate::checked::{Component, Confusion};
use crate::code::Code;

const BY_CLAIM: &str = "give each a fixed claim with a different value, such as `kind = \"staff\"`";

impl Checker<'_> {
    pub(super) fn refuse_overlaps(&mut self) {
        let components = self.policy.components.iter().zip(&self.file.components).enumerate();
        let surfaces: Vec<_> = components
            .filter(|(id, (component, _))| component.class == Class::Surface && !self.broken.contains(id))
            .map(|(_, (component, written))| (component, written.name.span))
            .collect();
        let mut faults = Vec::new();
        for (position, (later, span)) in surfaces.iter().enumerate() {
            let mut earlier = surfaces.iter().take(position);
            if let Some((other, help)) = earlier.find_map(|(other, _)| Some((other, overlap(other, later)?))) {
                let message = format!("`{}` and `{}` could accept each other's credentials", other.name, later.name);
                faults.push((*span, message, help));
            }
        }
        for (span, message, help) in faults {
            self.report(Code::OverlappingSurfaces, span, message, help);
        }
    }
}

/// If one surface could take the other's credential, how to tell them apart.
fn overlap(first: &Component, second: &Component) -> Option<String> {
    // Two settings count as different here. The engine compares their values at start-up.
    Some(match first.confusion_with(second, |ours, theirs| ours != theirs)? {
        Confusion::TokensInOneSource => BY_CLAIM.to_owned(),
        Confusion::TokensUnderOneKey => format!("their keys could be set alike, so {BY_CLAIM}"),
        Confusion::Prefixes(ours, theirs) => {
            format!("the prefixes `{ours}` and `{theirs}` overlap; change one, or use different sources")
        }
        Confusion::PrefixAndToken(prefix) => {
            format!("a JWT starts with `ey`, which overlaps the prefix `{prefix}`; change the prefix")
        }
        Confusion::NoFormat => {
            "one of them takes anything in their shared source; give it a prefix or another source".to_owned()
        }
    })
}
