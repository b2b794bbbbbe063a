//! Compares two policies' grants: their roles, scopes and permissions.
//!
//! A grant that implies more than before widens access. A grant that implies less narrows access,
//! unless the policy can favour a caller for lacking a grant. Even declaring or removing a name can
//! matter, because the engine ignores or rejects a name that is not declared.

use wicketgate_dsl::checked::{Endpoint, Grant, GrantKind, Policy};
use wicketgate_dsl::{Dependencies, Field, Type};

use super::{AccessChange, ChangedItem, Changes, Diff, SearchHint, paired};
use crate::expr::dependencies::can_fail;
use crate::expr::taint::TaintAnalysis;
use crate::grants::{implied, type_test};
use crate::lookup::own_fields;

impl Diff {
    pub(super) fn compare_grants(&self, changes: &mut Changes) {
        let (before, after) = (self.old.checked(), self.new.checked());
        let is_grant = |ty: &Type| matches!(ty, Type::Role | Type::Scope | Type::Permission);
        let taints = [before, after].map(|policy| TaintAnalysis::of(policy, is_grant));
        let is_monotone = !taints.iter().any(|taint| taint.depends_on_value)
            && ![before, after].iter().any(|policy| policy.endpoints.iter().any(fewer_grants_may_allow_more));
        let (loss, caveat) = if is_monotone {
            (AccessChange::Narrows, "")
        } else {
            (AccessChange::Undecided, ", which an expression or another rule may depend on")
        };

        for (old, new) in paired(&before.grants, &after.grants, |grant| (grant.kind, &grant.name)) {
            let Some(grant) = new.or(old) else { continue };
            let name = format!("{} {}", grant.kind.keyword(), grant.name);
            let subject = ChangedItem { name, old: old.map(|it| it.span), new: new.map(|it| it.span) };
            let (had, has) = (contents(before, old), contents(after, new));
            let (gained, lost) = (missing_from(&has, &had), missing_from(&had, &has));
            let hint = SearchHint::Grant(grant.name.clone());
            if new.is_none() && is_absence_noticed(before, grant.kind) {
                changes.add(&subject, AccessChange::Undecided, "it is removed, so a default may replace it");
            } else if new.is_none() && grant.kind != GrantKind::Scope && can_pause_credentials(before, grant.kind) {
                changes.add(
                    &subject,
                    AccessChange::Undecided,
                    "it is removed, so a key's owner or a session's actor no longer needs to hold it",
                );
            } else if new.is_none() {
                changes.add(&subject, loss, format!("it is removed{caveat}"));
            } else if old.is_none() && gained.is_empty() {
                let (effect, summary) = if can_be_named(after, grant.kind) {
                    (
                        AccessChange::Undecided,
                        "it is new, so it now counts in a body, credential or record that names it",
                    )
                } else {
                    (AccessChange::Neutral, "it is new")
                };
                changes.add(&subject, effect, summary).set_hint(hint);
            } else if !gained.is_empty() {
                let verb = if old.is_none() { "is new, and holds" } else { "gains" };
                changes.add(&subject, AccessChange::Widens, format!("it {verb} {gained}")).set_hint(hint);
            }
            if old.is_some() && new.is_some() && escapes_membership_bound(before, after, grant) {
                let summary =
                    "no role lists it any more, so a member's credential can hold it whatever the member's roles";
                changes.add(&subject, AccessChange::Undecided, summary);
            }
            if new.is_some() && !lost.is_empty() {
                changes.add(&subject, loss, format!("it loses {lost}{caveat}"));
            }
        }

        let scopes = ChangedItem::without_span("scopes");
        let is_carried = after.components.iter().any(|surface| surface.carries(GrantKind::Scope));
        match (before.scopes_narrow(), after.scopes_narrow()) {
            (true, false) if is_carried => {
                let summary = "none lists permissions any more, so they no longer limit a credential's permissions";
                changes.add(&scopes, AccessChange::Widens, summary).set_hint(SearchHint::Grant(String::new()));
            }
            (false, true) if is_carried => {
                changes.add(&scopes, loss, format!("they now limit a credential's permissions{caveat}"));
            }
            _ => {}
        }
        if taints.iter().any(|it| it.depends_on_order) && order(before, after) != order(after, before) {
            let summary =
                "they are declared in another order, and an expression may depend on the order of a list of them";
            changes.add(&ChangedItem::without_span("roles, scopes and permissions"), AccessChange::Undecided, summary);
        }
    }
}

/// Describes each grant that `grant` implies.
fn contents(policy: &Policy, grant: Option<&Grant>) -> Vec<String> {
    let implied = grant.into_iter().flat_map(|grant| implied(policy, grant));
    implied.map(|grant| format!("{} `{}`", grant.kind.keyword(), grant.name)).collect()
}

/// The items of `these` that are not in `those`, joined with commas.
fn missing_from(these: &[String], those: &[String]) -> String {
    these.iter().filter(|name| !those.contains(name)).cloned().collect::<Vec<_>>().join(", ")
}

/// The grants that both policies declare, in the order of `policy`.
fn order<'p>(policy: &'p Policy, other: &Policy) -> Vec<&'p str> {
    let mut shared: Vec<&Grant> =
        policy.grants.iter().filter(|it| other.grants.iter().any(|o| o.name == it.name)).collect();
    shared.sort_by_key(|grant| grant.kind.keyword());
    shared.into_iter().map(|grant| grant.name.as_str()).collect()
}

/// Whether a credential, record or body can name a grant of this kind. If so, declaring a new name
/// gives effect to a value that was ignored or rejected before.
fn can_be_named(policy: &Policy, kind: GrantKind) -> bool {
    let mut fields = policy.components.iter().flat_map(|it| it.interface.identity.iter().chain(own_fields(it)));
    fields.any(|field| field.ty.contains(&type_test(kind))) || TaintAnalysis::of(policy, type_test(kind)).is_used
}

/// Whether a credential can be paused because a member lacks a grant of this kind. Removing the grant
/// from the policy then revives the key of a demoted member, or the session of a demoted actor.
fn can_pause_credentials(policy: &Policy, kind: GrantKind) -> bool {
    policy.components.iter().any(|surface| match surface.interface.dependencies {
        None | Some(Dependencies::OneTime) => false,
        Some(Dependencies::Session) => kind == GrantKind::Role,
        Some(_) => surface.carries(kind) || surface.carries(GrantKind::Role),
    })
}

/// Whether a permission loses its last role while a key or session can get it in another way.
/// Memberships bound only the permissions that some role lists.
fn escapes_membership_bound(before: &Policy, after: &Policy, grant: &Grant) -> bool {
    let is_in_a_role = |policy: &Policy| {
        let mut roles = policy.grants.iter().filter(|role| role.kind == GrantKind::Role);
        roles.any(|role| role.implies.iter().filter_map(|id| policy.grants.get(*id)).any(|it| it.name == grant.name))
    };
    let mut issuers = after.components.iter().filter(|surface| surface.interface.dependencies.is_some());
    grant.kind == GrantKind::Permission
        && issuers.any(|surface| surface.carries(GrantKind::Permission) || surface.carries(GrantKind::Scope))
        && is_in_a_role(before)
        && !is_in_a_role(after)
}

/// Whether a default or an expression could replace a grant that is no longer declared. The engine
/// reads such a grant as `none`.
fn is_absence_noticed(policy: &Policy, kind: GrantKind) -> bool {
    let has_default = |field: &Field| field.default.is_some() && field.ty.contains(&type_test(kind));
    let has_one_within = |ty: &Type| matches!(ty, Type::Object(fields) if fields.iter().any(has_default));
    policy.components.iter().flat_map(own_fields).any(|field| has_default(field) || field.ty.contains(&has_one_within))
        || TaintAnalysis::of(policy, type_test(kind)).is_used
}

/// Whether a caller who fails a rule's `with` could get more from a later rule than a caller who
/// passes it.
fn fewer_grants_may_allow_more(endpoint: &Endpoint) -> bool {
    endpoint.allows.iter().enumerate().filter(|(_, allow)| !allow.grants.is_empty()).any(|(position, allow)| {
        let later = endpoint.allows.iter().skip(position + 1);
        let mut open = later.filter(|it| it.consulted.caller.is_none_or(|id| Some(id) == allow.consulted.caller));
        open.any(|it| it.surfaces != allow.surfaces || allow.condition.as_ref().is_some_and(can_fail))
    })
}
