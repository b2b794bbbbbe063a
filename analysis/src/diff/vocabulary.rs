//! Compares roles, scopes and permissions.

use wicketgate_dsl::checked::{Endpoint, Grant, GrantKind, Policy};
use wicketgate_dsl::{Field, Type};

use super::{Changes, Diff, Effect, Lead, Subject, paired};
use crate::reading::grants::{implied, type_test};
use crate::reading::inspection::Inspection;
use crate::reading::own_fields;
use crate::reading::reliance::can_fail;

impl Diff {
    pub(super) fn compare_grants(&self, changes: &mut Changes) {
        let (before, after) = (self.old.checked(), self.new.checked());
        let is_grant = |ty: &Type| matches!(ty, Type::Role | Type::Scope | Type::Permission);
        let inspections = [before, after].map(|policy| Inspection::of(policy, is_grant));
        let is_monotone = !inspections.iter().any(|inspection| inspection.by_content)
            && ![before, after].iter().any(|policy| policy.endpoints.iter().any(favours_fewer_grants));
        let (loss, caveat) = if is_monotone {
            (Effect::Narrows, "")
        } else {
            (Effect::Undecided, ", which an expression or another line may turn on")
        };

        for (old, new) in paired(&before.grants, &after.grants, |grant| (grant.kind, &grant.name)) {
            let Some(grant) = new.or(old) else { continue };
            let name = format!("{} {}", grant.kind.keyword(), grant.name);
            let subject = Subject { name, old: old.map(|it| it.span), new: new.map(|it| it.span) };
            let (had, has) = (contents(before, old), contents(after, new));
            let (gained, lost) = (missing_from(&has, &had), missing_from(&had, &has));
            let lead = Lead::Grant(grant.name.clone());
            if new.is_none() && is_absence_noticed(before, grant.kind) {
                changes.add(&subject, Effect::Undecided, "it is gone, so a default may stand in for it");
            } else if new.is_none() && grant.kind != GrantKind::Scope && is_held_by_keys(before, grant.kind) {
                changes.add(
                    &subject,
                    Effect::Undecided,
                    "it is gone, so a member's key no longer needs its member to hold it",
                );
            } else if new.is_none() {
                changes.add(&subject, loss, format!("it is gone{caveat}"));
            } else if old.is_none() && gained.is_empty() {
                let (effect, summary) = if can_be_named(after, grant.kind) {
                    (Effect::Undecided, "it is new, so it now counts in a body, credential or record that names it")
                } else {
                    (Effect::Neutral, "it is new")
                };
                changes.add(&subject, effect, summary).try_with(lead);
            } else if !gained.is_empty() {
                let verb = if old.is_none() { "is new, and holds" } else { "gains" };
                changes.add(&subject, Effect::Widens, format!("it {verb} {gained}")).try_with(lead);
            }
            if new.is_some() && !lost.is_empty() {
                changes.add(&subject, loss, format!("it loses {lost}{caveat}"));
            }
        }

        let scopes = Subject::unplaced("scopes");
        let is_carried = after.components.iter().any(|surface| surface.carries(GrantKind::Scope));
        match (before.scopes_narrow(), after.scopes_narrow()) {
            (true, false) if is_carried => {
                let summary = "none lists permissions any more, so they no longer bound a credential's";
                changes.add(&scopes, Effect::Widens, summary).try_with(Lead::Grant(String::new()));
            }
            (false, true) if is_carried => {
                changes.add(&scopes, loss, format!("they now bound a credential's permissions{caveat}"));
            }
            _ => {}
        }
        if inspections.iter().any(|it| it.by_order) && order(before, after) != order(after, before) {
            let summary =
                "they are declared in another order, and an expression may depend on the order of a list of them";
            changes.add(&Subject::unplaced("roles, scopes and permissions"), Effect::Undecided, summary);
        }
    }
}

fn contents(policy: &Policy, grant: Option<&Grant>) -> Vec<String> {
    let implied = grant.into_iter().flat_map(|grant| implied(policy, grant));
    implied.map(|grant| format!("{} `{}`", grant.kind.keyword(), grant.name)).collect()
}

fn missing_from(these: &[String], those: &[String]) -> String {
    these.iter().filter(|name| !those.contains(name)).cloned().collect::<Vec<_>>().join(", ")
}

/// The names that both policies declare, in the first one's order.
fn order<'p>(policy: &'p Policy, other: &Policy) -> Vec<&'p str> {
    let mut shared: Vec<&Grant> =
        policy.grants.iter().filter(|it| other.grants.iter().any(|o| o.name == it.name)).collect();
    shared.sort_by_key(|grant| grant.kind.keyword());
    shared.into_iter().map(|grant| grant.name.as_str()).collect()
}

/// Whether a name of this kind can come from outside the file. One that is not declared is refused or passed over.
fn can_be_named(policy: &Policy, kind: GrantKind) -> bool {
    let mut fields = policy.components.iter().flat_map(|it| it.interface.identity.iter().chain(own_fields(it)));
    fields.any(|field| field.ty.contains(&type_test(kind))) || Inspection::of(policy, type_test(kind)).is_used
}

fn is_held_by_keys(policy: &Policy, kind: GrantKind) -> bool {
    policy.components.iter().any(|surface| surface.kind == "api_key" && surface.carries(kind))
}

/// Whether anything could take the place of a name that is no longer declared, and so is read as `none`.
fn is_absence_noticed(policy: &Policy, kind: GrantKind) -> bool {
    let has_default = |field: &Field| field.default.is_some() && field.ty.contains(&type_test(kind));
    let has_one_within = |ty: &Type| matches!(ty, Type::Object(fields) if fields.iter().any(has_default));
    policy.components.iter().flat_map(own_fields).any(|field| has_default(field) || field.ty.contains(&has_one_within))
        || Inspection::of(policy, type_test(kind)).is_used
}

/// Whether a caller who fails a line's `with` could fare better on a later line than one who passes it.
fn favours_fewer_grants(endpoint: &Endpoint) -> bool {
    endpoint.allows.iter().enumerate().filter(|(_, allow)| !allow.grants.is_empty()).any(|(position, allow)| {
        let later = endpoint.allows.iter().skip(position + 1);
        let mut open = later.filter(|it| it.consulted.caller.is_none_or(|id| Some(id) == allow.consulted.caller));
        open.any(|it| it.surfaces != allow.surfaces || allow.condition.as_ref().is_some_and(can_fail))
    })
}
