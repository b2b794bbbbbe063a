//! Compares whichever endpoints govern the same requests.

use std::collections::BTreeSet;

use super::allows::quote_allows;
use super::pair::{Pair, shape};
use super::{Changes, Diff, Effect, Lead, Subject};
use crate::reading::regions::{self, Region};
use crate::reading::title;

impl Diff {
    pub(super) fn compare_endpoints(&self, changes: &mut Changes) {
        let Some(regions) = regions::survey(self.old.checked(), self.new.checked()) else {
            changes.add(&Subject::unplaced("routes"), Effect::Undecided, "they overlap in too many ways to compare");
            return;
        };
        let (mut opened, mut has_closed) = (BTreeSet::new(), false);
        for region in &regions {
            let mut found = Changes::default();
            self.compare_region(region, &mut found);
            // An odd spelling of a path is worth a line only where nothing else says as much.
            found.0.retain(|it| {
                !region.is_odd || if it.may_widen() { !opened.contains(&region.new) } else { !has_closed }
            });
            opened.extend(found.0.iter().any(|change| change.may_widen()).then_some(region.new));
            has_closed |= found.0.iter().any(|change| change.effect != Effect::Neutral);
            changes.0.extend(found.0);
        }
    }

    fn compare_region(&self, region: &Region, changes: &mut Changes) {
        let (before, after, address) = (self.old.checked(), self.new.checked(), &region.address);
        let old = region.old.and_then(|id| before.endpoints.get(id));
        let new = region.new.and_then(|id| Some((id, after.endpoints.get(id)?)));
        let subject = |name| Subject { name, old: old.map(|it| it.span), new: new.map(|(_, it)| it.span) };
        let sample = format!(
            "{} /{}{}",
            address.method,
            address.segments.join("/"),
            if address.has_last_slash { "/" } else { "" }
        );
        match (old, new) {
            (None, None) => {}
            (Some(old), None) => {
                let summary = format!("requests such as {sample} no longer reach any endpoint");
                changes.add(&subject(title(before, old)), Effect::Narrows, summary);
            }
            (None, Some((endpoint, new))) => {
                let lines = quote_allows(&self.new, new);
                let summary = format!("requests such as {sample} reached no endpoint, and now meet {lines}");
                let lead = Lead::Door { endpoint, address: address.clone() };
                changes.add(&subject(title(after, new)), Effect::Widens, summary).try_with(lead);
            }
            (Some(old), Some((endpoint, new))) => {
                let mut name = title(after, new);
                if shape(old) != shape(new) {
                    name = format!("{name}, in place of {}", title(before, old));
                }
                let pair = Pair { old, new, endpoint, address, subject: subject(name) };
                self.compare_allows(&pair, changes);
                self.compare_limits(&pair, changes);
                self.compare_flows(&pair, changes);
            }
        }
    }
}
