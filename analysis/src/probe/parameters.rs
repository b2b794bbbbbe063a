//! Finds a forgotten tenant check: a path parameter that one endpoint compares with an identity, and its sibling does not.

use std::collections::BTreeSet;

use wicketgate_dsl::checked::{Action, Allow, ComponentId, Endpoint, Expr, Function, Operator, Policy, Segment};

use super::{Concern, Finding};
use crate::reading::reliance::{reads_caller, reads_identity};
use crate::reading::{title, walk};

pub(super) fn unchecked(policy: &Policy) -> Vec<Finding> {
    let checks = checks(policy);
    let mut findings = Vec::new();
    for endpoint in &policy.endpoints {
        let mut reported = BTreeSet::new();
        for check in checks.iter().filter(|check| is_sibling(check.endpoint, endpoint, check.position)) {
            let mut lines = endpoint.allows.iter().filter(|allow| allow.surfaces.contains(&check.surface));
            // A line without the check, beside one with it, is there on purpose: for an administrator, say.
            let is_guarded = lines.clone().any(|allow| is_guarded(endpoint, allow, check.position));
            let (Some(allow), Some(surface)) = (lines.next(), policy.components.get(check.surface)) else { continue };
            if !is_guarded && reported.insert((check.position, check.surface)) {
                let (name, sibling) = (title(policy, endpoint), title(policy, check.endpoint));
                let message = format!(
                    "{name} takes any `{}` from a holder of `{}`, while {sibling} compares it with the holder's identity",
                    check.parameter, surface.name
                );
                findings.push(Finding { concern: Concern::UncheckedParameter, line: allow.span.line, message });
            }
        }
    }
    findings
}

/// An endpoint's comparison of a path parameter with a surface's identity.
struct Check<'p> {
    endpoint: &'p Endpoint,
    position: usize,
    parameter: &'p str,
    surface: ComponentId,
}

fn checks(policy: &Policy) -> Vec<Check<'_>> {
    let mut checks = Vec::new();
    for endpoint in &policy.endpoints {
        let required = walk::flow_actions(endpoint).into_iter().filter_map(|action| match action {
            Action::Require(condition, _) => Some(condition),
            _ => None,
        });
        let required: Vec<&Expr> = required.collect();
        for (position, segment) in endpoint.segments.iter().enumerate() {
            let Segment::Parameter(parameter) = segment else { continue };
            for allow in &endpoint.allows {
                let conditions = || allow.condition.iter().chain(required.iter().copied());
                let compared = allow.surfaces.iter().filter(|surface| {
                    conditions().any(|it| compares(it, position, &|side| reads(allow, **surface, side)))
                });
                checks.extend(compared.map(|surface| Check { endpoint, position, parameter, surface: *surface }));
            }
        }
    }
    checks
}

/// Whether the paths agree before `position`, where the second also takes any text.
fn is_sibling(checked: &Endpoint, other: &Endpoint, position: usize) -> bool {
    let agree =
        |(a, b): (&Segment, &Segment)| a == b || matches!((a, b), (Segment::Parameter(_), Segment::Parameter(_)));
    checked.segments.iter().zip(&other.segments).take(position).all(agree)
        && matches!(other.segments.get(position), Some(Segment::Parameter(_) | Segment::Rest(_)))
}

fn is_guarded(endpoint: &Endpoint, allow: &Allow, position: usize) -> bool {
    let reads_anyone = |expr: &Expr| allow.surfaces.iter().any(|surface| reads(allow, *surface, expr));
    // Statements can check in too many ways to follow, and a parameter that they never read leads nowhere.
    let statements = walk::flow_expressions(endpoint);
    let is_left_to_flow = endpoint.flow.is_some()
        && (statements.iter().any(|it| reads_anyone(it)) || !statements.iter().any(|it| reads_path(it, position)));
    is_left_to_flow || allow.condition.as_ref().is_some_and(|condition| compares(condition, position, &reads_anyone))
}

fn compares(condition: &Expr, position: usize, reads_identity: &impl Fn(&Expr) -> bool) -> bool {
    walk::contains(condition, &|part| {
        let is_comparison = matches!(
            part,
            Expr::Binary(Operator::Equal | Operator::NotEqual | Operator::In, ..)
                | Expr::Call(Function::StartsWith | Function::EndsWith, _)
        );
        is_comparison && reads_path(part, position) && reads_identity(part)
    })
}

fn reads(allow: &Allow, surface: ComponentId, expr: &Expr) -> bool {
    reads_identity(expr, surface) || (reads_caller(expr) && allow.consulted.caller == Some(surface))
}

fn reads_path(expr: &Expr, position: usize) -> bool {
    walk::contains(expr, &|part| matches!(part, Expr::Path(at) | Expr::PathRest(at) if *at == position))
}
