//! What an endpoint's `allow` lines make of a request.

use wicketgate_dsl::checked::{
    Allow, Component, ComponentId, Endpoint, ErrorId, Expr, Grant, Location, Operator, Party, Policy,
};

use super::surfaces_of;

/// What a surface finds in a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Presence {
    Absent,
    Valid,
    /// Its source holds a credential of another kind.
    Foreign,
    Invalid,
}

/// The facts about one request that `allow` lines turn on.
pub(crate) trait Circumstances {
    fn presence(&mut self, surface: &Component) -> Presence;
    fn holds(&mut self, caller: &Component, grant: &Grant) -> bool;
    /// Whether two surfaces that each find a credential find the same text.
    fn read_the_same(&mut self, a: &Component, b: &Component) -> bool;
    fn share_a_tenant(&mut self, a: &Component, b: &Component) -> bool;
    /// Whether a condition is true, or nothing if it cannot be evaluated. `present` has the caller first.
    fn test(&mut self, policy: &Policy, condition: &Expr, present: &[&Component]) -> Option<bool>;
}

#[derive(Clone, Debug)]
pub(crate) enum Verdict {
    Admitted {
        /// The position of the line.
        line: usize,
    },
    Refused(Refusal),
    /// A condition could not be evaluated.
    Failed,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Refusal {
    /// The general reason.
    pub reason: &'static str,
    /// Whose `on` lines apply.
    pub surface: Option<ComponentId>,
    /// What the line's `else` names.
    pub error: Option<ErrorId>,
}

impl Refusal {
    fn by(surface: Option<ComponentId>, reason: &'static str) -> Self {
        Self { reason, surface, error: None }
    }

    /// Of several lines' refusals, the client is told the gravest.
    fn gravity(self) -> u8 {
        match self.reason {
            "missing" => 0,
            "invalid" => 1,
            _ => 2,
        }
    }
}

pub(crate) fn admit(policy: &Policy, endpoint: &Endpoint, facts: &mut impl Circumstances) -> Verdict {
    let mut known_caller = None;
    let mut gravest: Option<Refusal> = None;
    let (mut met_stray, mut strays) = (false, Vec::new());
    for (line, allow) in endpoint.allows.iter().enumerate() {
        let caller = caller_of(policy, allow);
        if known_caller.zip(caller).is_some_and(|(known, caller)| known != caller) {
            continue;
        }
        let mut found = Vec::new();
        for (id, surface) in consulted(policy, allow) {
            match facts.presence(surface) {
                Presence::Invalid => return Verdict::Refused(Refusal::by(Some(id), "invalid")),
                presence => found.push((id, surface, presence)),
            }
        }
        let having = |wanted| found.iter().filter(move |(_, _, it)| *it == wanted).map(|(_, surface, _)| *surface);
        strays.extend(having(Presence::Foreign));
        // A credential that no surface knows is never taken for no credential.
        if met_stray
            && known_caller.or(caller).is_none()
            && !strays.iter().all(|stray| having(Presence::Valid).any(|surface| facts.read_the_same(surface, stray)))
        {
            continue;
        }
        if known_caller.is_none() && found.iter().any(|(id, _, it)| Some(*id) == caller && *it == Presence::Valid) {
            (known_caller, gravest) = (caller, None);
        }
        let refusal = match shortfall(policy, allow, &found) {
            Some(refusal) => refusal,
            None => {
                found.retain(|(_, _, presence)| *presence == Presence::Valid);
                found.sort_by_key(|(id, _, _)| Some(*id) != caller);
                let mut present: Vec<&Component> = found.iter().map(|(_, surface, _)| *surface).collect();
                let blamed = caller.or(allow.surfaces.first().copied());
                if !have_one_tenant(&present, facts) {
                    return Verdict::Refused(Refusal::by(blamed, "wrong_tenant"));
                }
                if !surfaces_of(policy, allow).any(|(_, surface)| has_tenant(surface)) {
                    present.truncate(allow.surfaces.len());
                }
                match qualifies(policy, allow, &present, facts) {
                    None => return Verdict::Failed,
                    Some(true) => return Verdict::Admitted { line },
                    Some(false) => Refusal { error: allow.error, ..Refusal::by(blamed, "forbidden") },
                }
            }
        };
        met_stray |= refusal.reason == "invalid";
        if gravest.is_none_or(|so_far| refusal.gravity() > so_far.gravity()) {
            gravest = Some(refusal);
        }
    }
    Verdict::Refused(gravest.unwrap_or(Refusal::by(None, "forbidden")))
}

/// The first surface of a line that is not tenant-only.
fn caller_of(policy: &Policy, allow: &Allow) -> Option<ComponentId> {
    surfaces_of(policy, allow).find(|(_, surface)| !surface.interface.context_only).map(|(id, _)| id)
}

/// The line's surfaces and, if it has a caller, every other surface that names a tenant.
fn consulted<'p>(policy: &'p Policy, allow: &Allow) -> Vec<(ComponentId, &'p Component)> {
    let has_caller = caller_of(policy, allow).is_some();
    let context = (policy.components.iter().enumerate())
        .filter(|(id, surface)| has_caller && surface.interface.context_only && !allow.surfaces.contains(id));
    surfaces_of(policy, allow).chain(context).collect()
}

fn shortfall(policy: &Policy, allow: &Allow, found: &[(ComponentId, &Component, Presence)]) -> Option<Refusal> {
    let shares_a_source = |surface: &Component| {
        let mut sources = surfaces_of(policy, allow).flat_map(|(_, needed)| needed.locations());
        sources.any(|source| surface.locations().any(|own| whole_header(own) == whole_header(source)))
    };
    let foreign = found.iter().find(|(id, surface, presence)| {
        *presence == Presence::Foreign && (allow.surfaces.contains(id) || !shares_a_source(surface))
    });
    let absent = found.iter().find(|(id, _, presence)| *presence == Presence::Absent && allow.surfaces.contains(id));
    (foreign.map(|(id, ..)| Refusal::by(Some(*id), "invalid")))
        .or(absent.map(|(id, ..)| Refusal::by(Some(*id), "missing")))
}

/// `bearer` reads a part of the `Authorization` header, so it competes with a surface that reads all of it.
fn whole_header(location: Location<'_>) -> Location<'_> {
    match location {
        Location::Bearer => Location::Header("authorization"),
        Location::Header(_) | Location::Cookie(_) => location,
    }
}

pub(crate) fn has_tenant(surface: &Component) -> bool {
    Party::Tenant.position(&surface.interface.identity).is_some()
}

fn have_one_tenant(present: &[&Component], facts: &mut impl Circumstances) -> bool {
    let tenanted = || present.iter().filter(|surface| has_tenant(surface));
    tenanted().enumerate().all(|(position, a)| tenanted().skip(position + 1).all(|b| facts.share_a_tenant(a, b)))
}

fn qualifies(policy: &Policy, allow: &Allow, present: &[&Component], facts: &mut impl Circumstances) -> Option<bool> {
    let caller = present.first().filter(|surface| !surface.interface.context_only);
    let mut needed = allow.grants.iter().filter_map(|id| policy.grants.get(*id));
    if !needed.all(|grant| caller.is_some_and(|caller| facts.holds(caller, grant))) {
        return Some(false);
    }
    allow.condition.as_ref().map_or(Some(true), |condition| decide(policy, condition, present, facts))
}

fn decide(policy: &Policy, condition: &Expr, present: &[&Component], facts: &mut impl Circumstances) -> Option<bool> {
    let mut side = |side: &Expr| decide(policy, side, present, facts);
    match condition {
        Expr::Binary(Operator::And, left, right) => Some(side(left)? && side(right)?),
        Expr::Binary(Operator::Or, left, right) => Some(side(left)? || side(right)?),
        _ => facts.test(policy, condition, present),
    }
}
