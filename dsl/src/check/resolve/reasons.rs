//! Resolves `on REASON -> ERROR` lines into complete tables from reason to error: one for the
//! policy and one for each component. When the engine denies a request, it looks the reason up in
//! one of these tables.

use std::collections::HashMap;

use crate::check::checker::Checker;
use crate::checked::ErrorId;
use crate::code::Code;
use crate::syntax::ast::{MemberKind, Name, On};
use crate::{GeneralReason, Reason};

/// The `on` lines of one level (a component, or the top level). Each reason maps to its error and
/// to the place where the reason is written.
type Mapping<'a> = HashMap<&'a str, (ErrorId, &'a Name)>;

/// Returns `reason` followed by its parent, its parent's parent and so on. The length is capped in
/// case a kind declares a cycle.
fn reason_chain(reason: &'static str, own: &[Reason]) -> Vec<&'static str> {
    let parent = |name: &&'static str| match own.iter().find(|reason| reason.name == *name) {
        Some(reason) => Some(reason.parent),
        None => GeneralReason::named(name)?.parent().map(GeneralReason::name),
    };
    std::iter::successors(Some(reason), parent).take(own.len() + GeneralReason::ALL.len()).collect()
}

fn general_names() -> impl Iterator<Item = &'static str> {
    GeneralReason::ALL.iter().map(|reason| reason.name())
}

impl<'a> Checker<'a> {
    /// Builds the table for the top level and the table for each component.
    pub(crate) fn map_reasons(&mut self) {
        let file = self.file;
        let components = &self.policy.components;
        let every: Vec<Reason> = components.iter().flat_map(|each| each.interface.reasons.clone()).collect();
        let top = self.mapping(file.ons.iter(), &every, self.broken.is_empty());
        self.policy.general_errors = self.resolve(&[], &[&top]);
        for id in 0..self.policy.components.len() {
            let own = self.policy.components.get(id).map(|each| each.interface.reasons.clone()).unwrap_or_default();
            let members = file.components.get(id).into_iter().flat_map(|written| &written.members);
            let lines = members.filter_map(|member| match &member.value {
                MemberKind::On(on) => Some(on),
                _ => None,
            });
            let local = self.mapping(lines, &own, !self.broken.contains(&id));
            let errors = self.resolve(&own, &[&local, &top]);
            if let Some(component) = self.policy.components.get_mut(id) {
                component.errors = errors;
            }
        }
    }

    /// Checks the `on` lines of one level. `own` holds the reasons that kinds add to the general
    /// ones. If a component is broken, `own` may lack some, so `is_complete` is false and unknown
    /// reasons are not reported.
    fn mapping(&mut self, lines: impl Iterator<Item = &'a On>, own: &[Reason], is_complete: bool) -> Mapping<'a> {
        let known: Vec<&'static str> = own.iter().map(|reason| reason.name).chain(general_names()).collect();
        let mut mapping = Mapping::new();
        for line in lines {
            let error = self.error(&line.error);
            for reason in &line.reasons {
                let Some(&name) = known.iter().find(|name| **name == reason.value) else {
                    if is_complete {
                        self.report_unknown(Code::UnknownReason, "reason", reason, &known);
                    }
                    continue;
                };
                let Some(error) = error else { continue };
                if let Some((_, first)) = mapping.insert(name, (error, reason)) {
                    self.report_duplicate(&format!("`on {name}`"), reason.span, first.span);
                }
                if let Some(status) = self.status_of(error).filter(|&status| status < 500)
                    && reason_chain(name, own).contains(&"unavailable")
                {
                    self.report_outage_status(&line.error, status);
                }
            }
        }
        mapping
    }

    /// Chooses the error for every reason. The first of `levels` that names the reason or one of
    /// its ancestors decides, and the most specific reason in that level wins. If no level does,
    /// the error is one named after a general reason in the chain, and a declared error is
    /// preferred to a built-in one.
    fn resolve(&self, own: &[Reason], levels: &[&Mapping<'_>]) -> Vec<(&'static str, ErrorId)> {
        let is_declared = |id: &ErrorId| self.policy.errors.get(*id).is_some_and(|error| error.span.is_some());
        let error_for = |reason: &'static str| {
            let reason_chain = reason_chain(reason, own);
            let mapped = levels.iter().find_map(|level| reason_chain.iter().find_map(|name| level.get(name)));
            let general = reason_chain.iter().copied().filter(|name| general_names().any(|general| general == *name));
            let mut same_named = general.filter_map(|name| self.errors.get(name).copied());
            let declared = same_named.clone().find(is_declared);
            let error = mapped.map(|(error, _)| *error).or(declared).or_else(|| same_named.next());
            Some((reason, error.or_else(|| self.errors.get("internal").copied())?))
        };
        own.iter().map(|reason| reason.name).chain(general_names()).filter_map(error_for).collect()
    }
}
