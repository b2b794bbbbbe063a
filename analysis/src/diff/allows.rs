//! Says what the difference between two endpoints' `allow` lines comes to.

use wicketgate_dsl::checked::Endpoint;
use wicketgate_engine::Policy;

use super::pair::Pair;
use super::{Changes, Diff, Effect, Lead, door};
use crate::reading::quote;

impl Diff {
    pub(super) fn compare_allows(&self, pair: &Pair<'_>, changes: &mut Changes) {
        let found = door::compare((self.old.checked(), pair.old), (self.new.checked(), pair.new));
        let rewritten = format!("{} becomes {}", quote_allows(&self.old, pair.old), quote_allows(&self.new, pair.new));
        let (effect, summary) = if found.surely_opens {
            (Effect::Widens, rewritten)
        } else if found.is_incomplete {
            (Effect::Undecided, format!("{rewritten}, and these have too many cases to compare"))
        } else if found.may_open {
            (Effect::Undecided, rewritten)
        } else if found.changes_identity {
            (Effect::Undecided, format!("{rewritten}, so a request may go on with another identity"))
        } else if pair.old.needs_body && !pair.new.needs_body {
            (Effect::Undecided, "it no longer reads the body, and so takes one of any size".to_owned())
        } else if found.closes {
            (Effect::Narrows, rewritten)
        } else if pair.new.needs_body && !pair.old.needs_body {
            (Effect::Narrows, "it now reads the body, and so refuses a large one".to_owned())
        } else if found.changes_error {
            (Effect::Neutral, "it names other errors".to_owned())
        } else {
            return;
        };
        let lead = Lead::Door { endpoint: pair.endpoint, address: pair.address.clone() };
        changes.add(&pair.subject, effect, summary).try_with(lead);
    }
}

pub(super) fn quote_allows(policy: &Policy, endpoint: &Endpoint) -> String {
    format!("`{}`", endpoint.allows.iter().map(|allow| quote(policy, allow.span)).collect::<Vec<_>>().join("; "))
}
