//! A generated policy of surfaces, grants and routes.

use crate::dice::Dice;

pub(crate) type Names = Vec<&'static str>;

pub(crate) const PERMISSIONS: [&str; 3] = ["p0", "p1", "p2"];
pub(crate) const ROLES: [&str; 3] = ["r0", "r1", "r2"];
pub(crate) const SCOPES: [&str; 2] = ["s0", "s1"];
/// An API key, two JWTs, and a key that only names a tenant.
pub(crate) const SURFACES: [&str; 4] = ["key", "user", "staff", "site"];
pub(crate) const KEY: usize = 0;
pub(crate) const SITE: usize = 3;

#[derive(Clone, Debug)]
pub(crate) struct Blueprint {
    pub roles: [Role; 3],
    pub scopes: [Names; 2],
    pub surfaces: [Surface; 4],
    pub routes: Vec<Route>,
}

#[derive(Clone, Debug)]
pub(crate) struct Role {
    pub extends_previous: bool,
    pub permissions: Names,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Surface {
    pub from_header: bool,
    pub from_bearer: bool,
    /// In seconds.
    pub lifetime: i64,
    pub has_tenant: bool,
    pub has_roles: bool,
    pub has_scopes: bool,
    pub has_permissions: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Route {
    pub method: &'static str,
    /// Text, `{}` or a last `{...}`.
    pub segments: Names,
    pub lines: Vec<Line>,
    /// Requests a minute, and whether each caller has its own count.
    pub limit: Option<(u32, bool)>,
}

#[derive(Clone, Debug)]
pub(crate) struct Line {
    pub surfaces: Vec<usize>,
    pub grants: Names,
    pub condition: Option<Condition>,
    pub has_else: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Condition {
    QueryIs(&'static str),
    /// The caller's `org` is the path's first parameter.
    Owns,
    OrgIs(&'static str),
    Not(Box<Condition>),
    And(Box<Condition>, Box<Condition>),
    Or(Box<Condition>, Box<Condition>),
}

impl Line {
    pub(crate) fn caller(&self) -> Option<usize> {
        self.surfaces.iter().copied().find(|surface| *surface != SITE)
    }

    fn roll(dice: &mut Dice<'_>) -> Self {
        let surfaces: [&[usize]; 10] = [&[0], &[1], &[2], &[0], &[1], &[], &[], &[1, 0], &[SITE], &[SITE, 2]];
        let grants = [&PERMISSIONS[..], &ROLES, &SCOPES].concat();
        Self {
            surfaces: dice.pick(&surfaces).to_vec(),
            grants: dice.several(0, 2, |dice| dice.pick(&grants)),
            condition: dice.one_in(2).then(|| Condition::roll(dice, 2)),
            has_else: dice.one_in(4),
        }
    }

    fn is_always_passed_over(&self, earlier: &[Self]) -> bool {
        let first_claim = earlier.iter().filter_map(Self::caller).find(|caller| self.surfaces.contains(caller));
        first_claim.is_some() && first_claim != self.caller()
    }

    fn covers(&self, later: &Self) -> bool {
        let is_same = self.surfaces == later.surfaces;
        (self.condition.is_none() || (is_same && self.condition == later.condition))
            && (is_same || self.surfaces.is_empty())
            && self.grants.iter().all(|grant| later.grants.contains(grant))
    }
}

impl Condition {
    fn roll(dice: &mut Dice<'_>, depth: usize) -> Self {
        let part = |dice: &mut Dice<'_>| Box::new(Self::roll(dice, depth - 1));
        match dice.below(if depth == 0 { 3 } else { 6 }) {
            0 => Self::Owns,
            1 => Self::QueryIs(dice.pick(&["a", "b"])),
            2 => Self::OrgIs(dice.pick(&["a", "b"])),
            3 => Self::Not(part(dice)),
            4 => Self::And(part(dice), part(dice)),
            _ => Self::Or(part(dice), part(dice)),
        }
    }

    /// Replaces what the line cannot see.
    fn settle(&mut self, has_caller: bool, has_parameter: bool) {
        match self {
            Self::Owns | Self::OrgIs(_) if !has_caller => *self = Self::QueryIs("a"),
            Self::Owns if !has_parameter => *self = Self::OrgIs("a"),
            Self::Not(inner) => inner.settle(has_caller, has_parameter),
            Self::And(a, b) | Self::Or(a, b) => [a, b].into_iter().for_each(|it| it.settle(has_caller, has_parameter)),
            _ => {}
        }
    }
}

impl Surface {
    fn roll(dice: &mut Dice<'_>, position: usize) -> Self {
        let lifetime = dice.pick(&[3600, 60]);
        if position == SITE {
            return Self { from_header: true, has_tenant: true, lifetime, ..Self::default() };
        }
        let (from_header, from_bearer) = dice.pick(&[(false, true), (true, false), (true, true)]);
        let [has_tenant, has_roles, has_scopes, has_permissions] = [(); 4].map(|()| dice.one_in(2));
        let has_tenant = has_tenant || position == KEY;
        Self { from_header, from_bearer, lifetime, has_tenant, has_roles, has_scopes, has_permissions }
    }
}

impl Route {
    pub(crate) fn parameter(&self) -> Option<usize> {
        self.segments.iter().position(|segment| *segment == "{}")
    }

    fn roll(dice: &mut Dice<'_>) -> Self {
        let mut segments = dice.several(0, 2, |dice| dice.pick(&["a", "{}", "b"]));
        segments.extend(dice.one_in(3).then_some("{...}"));
        let limit = dice.one_in(4).then(|| (1 + dice.below(3) as u32, dice.one_in(2)));
        Self {
            method: dice.pick(&["GET", "ANY", "POST", "HEAD"]),
            segments,
            lines: dice.several(1, 4, Line::roll),
            limit,
        }
    }
}

impl Blueprint {
    pub(crate) fn roll(dice: &mut Dice<'_>) -> Self {
        Self {
            roles: [(); 3].map(|()| Role { extends_previous: dice.one_in(2), permissions: dice.subset(&PERMISSIONS) }),
            scopes: [(); 2].map(|()| if dice.one_in(2) { dice.subset(&PERMISSIONS) } else { Vec::new() }),
            surfaces: std::array::from_fn(|position| Surface::roll(dice, position)),
            routes: dice.several(1, 4, Route::roll),
        }
        .settled()
    }

    /// With one small change.
    pub(crate) fn edited(mut self, dice: &mut Dice<'_>) -> Self {
        let (route_count, at) = (self.routes.len(), dice.below(self.routes.len()));
        let (fresh, surface) = (Route::roll(dice), dice.below(4));
        let route = &mut self.routes[at];
        let line = dice.below(route.lines.len());
        let (declared, other) = (&mut self.surfaces[surface], Surface::roll(dice, surface));
        match dice.below(20) {
            0 => route.lines[line].grants.clone_from(&fresh.lines[0].grants),
            1 => route.lines[line].condition.clone_from(&fresh.lines[0].condition),
            2 => route.lines[line].surfaces.clone_from(&fresh.lines[0].surfaces),
            3 => route.lines.insert(dice.below(route.lines.len() + 1), fresh.lines[0].clone()),
            4 if route.lines.len() > 1 => drop(route.lines.remove(line)),
            5 => route.lines.swap(0, line),
            6 => route.method = fresh.method,
            7 => route.segments = fresh.segments,
            8 => route.limit = dice.pick(&[None, Some((1, false)), Some((1, true)), Some((2, false)), Some((2, true))]),
            9 if route_count > 1 => drop(self.routes.remove(at)),
            10 => self.roles[dice.below(3)].extends_previous ^= true,
            11 => self.roles[dice.below(3)].permissions = dice.subset(&PERMISSIONS),
            12 => self.scopes[dice.below(2)] = dice.subset(&PERMISSIONS),
            13 => (declared.from_header, declared.from_bearer) = (other.from_header, other.from_bearer),
            14 => (declared.lifetime, declared.has_tenant) = (other.lifetime, other.has_tenant),
            15 => (declared.has_roles, declared.has_scopes) = (other.has_roles, other.has_scopes),
            16 => declared.has_permissions = other.has_permissions,
            17 => self.routes.reverse(),
            18 => {
                let lines = route.lines.clone();
                self.routes.push(Route { lines, ..fresh });
            }
            _ => self.routes.push(fresh),
        }
        self.settled()
    }

    /// Leaves out what the checker would refuse.
    fn settled(mut self) -> Self {
        for mut route in std::mem::take(&mut self.routes) {
            for mut line in std::mem::take(&mut route.lines) {
                if line.surfaces.iter().filter(|surface| !self.surfaces[**surface].from_header).count() > 1 {
                    line.surfaces.pop();
                }
                let caller = line.caller();
                line.grants.dedup();
                line.grants.retain(|grant| caller.is_some_and(|caller| self.can_hold(&self.surfaces[caller], grant)));
                line.condition.iter_mut().for_each(|it| it.settle(caller.is_some(), route.parameter().is_some()));
                line.has_else &= line.condition.is_some() || !line.grants.is_empty();
                if !route.lines.iter().any(|earlier| earlier.covers(&line)) && !line.is_always_passed_over(&route.lines)
                {
                    route.lines.push(line);
                }
            }
            let has_caller = route.lines.iter().any(|line| line.caller().is_some());
            route.limit = route.limit.map(|(count, by_caller)| (count, by_caller && has_caller));
            if !self.routes.iter().any(|other| (other.method, &other.segments) == (route.method, &route.segments)) {
                self.routes.push(route);
            }
        }
        self
    }

    fn can_hold(&self, surface: &Surface, grant: &str) -> bool {
        self.grants(surface, &ROLES, &SCOPES, &PERMISSIONS).contains(&grant)
    }
}
