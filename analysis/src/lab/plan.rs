//! The callers to try on an endpoint: one for each `allow` line, and every near miss of it.

use wicketgate_dsl::checked::{Allow, Component, ComponentId, Endpoint, Expr, Grant, GrantKind, Operator, Policy};
use wicketgate_dsl::{Class, Source, Type};

use super::steps::{lifespan, step_of};
use crate::reading::admission::has_tenant;
use crate::reading::grants::holds;
use crate::reading::routing::Address;
use crate::reading::{surfaces_of, walk};

const KINDS: [GrantKind; 3] = [GrantKind::Role, GrantKind::Scope, GrantKind::Permission];

/// What sets a credential apart from one just issued and sent as it should be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Twist {
    /// It was issued this many milliseconds ago.
    Aged(i64),
    Revoked,
    AccountRevoked,
    Tampered,
    OtherTenant,
    ChildAccount,
    WithoutId,
    NamesOtherAccount,
    /// These are of a token that is bound to a key.
    Bound,
    BoundAsBearer,
    WithoutProof,
    ProofWithoutHash,
    ProofByOtherKey,
    ProofForOtherPath,
    ReplayedProof,
}

const BOUND_TWISTS: [Twist; 7] = [
    Twist::Bound,
    Twist::BoundAsBearer,
    Twist::WithoutProof,
    Twist::ProofWithoutHash,
    Twist::ProofByOtherKey,
    Twist::ProofForOtherPath,
    Twist::ReplayedProof,
];

/// One credential to mint.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Holder {
    pub surface: ComponentId,
    /// The roles, scopes and permissions to name. A field that takes one takes the first of its kind.
    pub grants: Vec<String>,
    pub source: Source,
    pub twist: Option<Twist>,
}

/// One request to stage.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Plan<'p> {
    pub address: Address,
    pub holders: Vec<Holder>,
    /// A condition to steer the request towards, and whether to make it true.
    pub goal: Option<(&'p Expr, bool)>,
    /// A part of the request to change afterwards.
    pub spoiled: Option<&'p Expr>,
}

impl Holder {
    fn new(id: ComponentId, surface: &Component, grants: Vec<String>) -> Option<Self> {
        Some(Self { surface: id, grants, source: surface.options.sources.first()?.clone(), twist: None })
    }

    pub(super) fn is_bound(&self, surface: &Component) -> bool {
        surface.options.text("dpop") == Some("required") || self.twist.is_some_and(|it| BOUND_TWISTS.contains(&it))
    }
}

pub(crate) fn uses_dpop(surface: &Component) -> bool {
    matches!(surface.options.text("dpop"), Some("optional" | "required"))
}

/// The callers that a line is written for: one for each side of its `or`. None if no credential could hold its grants.
pub(crate) fn intended<'p>(policy: &'p Policy, allow: &'p Allow, address: &Address) -> Vec<Plan<'p>> {
    let needed: Vec<&Grant> = allow.grants.iter().filter_map(|id| policy.grants.get(*id)).collect();
    let holders = surfaces_of(policy, allow).map(|(id, surface)| {
        let needed = if Some(id) == allow.consulted.caller { needed.as_slice() } else { &[] };
        Holder::new(id, surface, fewest(policy, surface, needed)?)
    });
    let Some(holders) = holders.collect::<Option<Vec<_>>>() else { return Vec::new() };
    let goals = allow.condition.as_ref().map_or(vec![None], |it| alternatives(it).into_iter().map(Some).collect());
    let plan = |goal: Option<&'p Expr>| Plan {
        address: address.clone(),
        holders: holders.clone(),
        goal: goal.map(|goal| (goal, true)),
        spoiled: None,
    };
    goals.into_iter().map(plan).collect()
}

/// The intended callers, then their near misses, then no one, then the best credential of every surface.
pub(crate) fn all<'p>(policy: &'p Policy, endpoint: &'p Endpoint, address: &Address) -> Vec<Plan<'p>> {
    let lines = endpoint.allows.iter();
    let mut plans: Vec<Plan<'p>> = lines.flat_map(|allow| intended(policy, allow, address)).collect();
    let near: Vec<Plan<'p>> = plans.iter().flat_map(|plan| near_misses(policy, plan)).collect();
    let nobody = Plan { address: address.clone(), holders: Vec::new(), goal: None, spoiled: None };
    let used = endpoint.allows.iter().flat_map(|allow| surfaces_of(policy, allow));
    let read: Vec<&Source> = used.flat_map(|(_, surface)| &surface.options.sources).collect();
    let surfaces = policy.components.iter().enumerate().filter(|(_, it)| it.class == Class::Surface);
    let strangers = surfaces.filter(|(_, it)| step_of(it, &["issue", "start"]).is_some());
    let strangers = strangers.flat_map(|(id, surface)| {
        let grants = names(strongest_first(policy));
        let sources = surface.options.sources.first().into_iter().chain(read.iter().copied());
        sources.map(move |source| Holder { surface: id, grants: grants.clone(), source: source.clone(), twist: None })
    });
    let strangers: Vec<Plan<'p>> = strangers.map(|holder| Plan { holders: vec![holder], ..nobody.clone() }).collect();
    for plan in near.into_iter().chain([nobody]).chain(strangers) {
        if !plans.contains(&plan) {
            plans.push(plan);
        }
    }
    plans
}

fn near_misses<'p>(policy: &'p Policy, plan: &Plan<'p>) -> Vec<Plan<'p>> {
    let mut found = Vec::new();
    for (position, holder) in plan.holders.iter().enumerate() {
        let Some(surface) = policy.components.get(holder.surface) else { continue };
        let twisted = twists(surface).into_iter().map(|twist| Holder { twist: Some(twist), ..holder.clone() });
        let moved = surface.options.sources.iter().map(|it| Holder { source: it.clone(), ..holder.clone() });
        let regranted = other_grants(policy, surface, &holder.grants).map(|grants| Holder { grants, ..holder.clone() });
        for replacement in regranted.chain(twisted).chain(moved).map(Some).chain([None]) {
            let mut changed = plan.clone();
            changed.holders.splice(position..=position, replacement);
            found.push(changed);
        }
    }
    // A tenant's key is read even where the line does not ask for it.
    for (id, surface) in policy.components.iter().enumerate().filter(|(_, surface)| surface.interface.context_only) {
        let unasked =
            Holder::new(id, surface, Vec::new()).filter(|it| plan.holders.iter().all(|h| h.source != it.source));
        for twist in [None, Some(Twist::OtherTenant), Some(Twist::Revoked)] {
            let extra = unasked.clone().map(|holder| Holder { twist, ..holder });
            found.push(Plan { holders: plan.holders.iter().cloned().chain(extra).collect(), ..plan.clone() });
        }
    }
    if let Some((goal, _)) = plan.goal {
        found.extend([None, Some((goal, false))].map(|goal| Plan { goal, ..plan.clone() }));
        found.extend(request_parts(goal).into_iter().map(|part| Plan { spoiled: Some(part), ..plan.clone() }));
    }
    found
}

fn twists(surface: &Component) -> Vec<Twist> {
    let mut twists = vec![Twist::Tampered];
    twists.extend(lifespan(surface).into_iter().flat_map(|end| [Twist::Aged(end), Twist::Aged(end - 1)]));
    twists.extend(step_of(surface, &["revoke", "end"]).map(|_| Twist::Revoked));
    if has_tenant(surface) {
        twists.push(Twist::OtherTenant);
    }
    if matches!(surface.kind, "api_key" | "session") {
        twists.extend([Twist::AccountRevoked, Twist::ChildAccount]);
        twists.extend(surface.options.text("id_header").map(|_| Twist::WithoutId));
        twists.extend(surface.options.text("account_header").map(|_| Twist::NamesOtherAccount));
    }
    if uses_dpop(surface) {
        twists.extend(BOUND_TWISTS);
    }
    twists
}

fn alternatives(condition: &Expr) -> Vec<&Expr> {
    match condition {
        Expr::Binary(Operator::Or, left, right) => [alternatives(left), alternatives(right)].concat(),
        _ => vec![condition],
    }
}

fn request_parts(expr: &Expr) -> Vec<&Expr> {
    match expr {
        Expr::Path(_) | Expr::PathRest(_) | Expr::Query(_) | Expr::Header(_) => vec![expr],
        _ => walk::operands(expr).into_iter().flat_map(request_parts).collect(),
    }
}

fn strongest_first(policy: &Policy) -> Vec<&Grant> {
    let mut grants: Vec<&Grant> = policy.grants.iter().collect();
    grants.sort_by_key(|grant| std::cmp::Reverse(grant.implies.len()));
    grants
}

fn names<'p>(grants: impl IntoIterator<Item = &'p Grant>) -> Vec<String> {
    grants.into_iter().map(|grant| grant.name.clone()).collect()
}

/// Grants that give all of `needed`, none of which could be left out.
fn fewest(policy: &Policy, surface: &Component, needed: &[&Grant]) -> Option<Vec<String>> {
    let suffices = |named: &[String]| needed.iter().all(|grant| holds(policy, surface, named, grant));
    let mut candidates = vec![Vec::new()];
    for kind in KINDS.into_iter().filter(|kind| surface.carries(*kind) && !needed.is_empty()) {
        let mut fields = surface.interface.identity.iter().filter(|field| GrantKind::held_by(&field.ty) == Some(kind));
        let all = names(strongest_first(policy).into_iter().filter(|grant| grant.kind == kind));
        let choices = if all.is_empty() || fields.any(|field| matches!(field.ty.required(), Type::List(_))) {
            vec![all]
        } else {
            all.into_iter().rev().map(|name| vec![name]).collect()
        };
        candidates = candidates.iter().flat_map(|so_far| choices.iter().map(|it| [&so_far[..], it].concat())).collect();
    }
    let mut named = candidates.into_iter().find(|named| suffices(named))?;
    for name in named.clone() {
        let fewer: Vec<String> = named.iter().filter(|it| **it != name).cloned().collect();
        if suffices(&fewer) {
            named = fewer;
        }
    }
    Some(named)
}

/// One grant short, then each grant in the place of those of its kind.
fn other_grants<'a>(
    policy: &'a Policy,
    surface: &'a Component,
    named: &'a [String],
) -> impl Iterator<Item = Vec<String>> {
    let short = named.iter().map(|name| named.iter().filter(|it| *it != name).cloned().collect());
    let swapped = policy.grants.iter().filter(|grant| !named.is_empty() && surface.carries(grant.kind)).map(|grant| {
        names(policy.grants.iter().filter(|it| it.kind != grant.kind && named.contains(&it.name)).chain([grant]))
    });
    short.chain(swapped)
}
