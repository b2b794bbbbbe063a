//! Prints a generated policy in the policy language, so that the real parser and checker can
//! compile it.

use std::fmt;

use super::policy::{Condition, GeneratedPolicy, KEY, Names, Route, SCOPES, SITE, SURFACES, Surface};

impl fmt::Display for GeneratedPolicy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "gate 1\npolicy p\nsecret signing_key = env \"KEY\"\nerror denied 409 \"No.\"\npermission p0, p1, p2"
        )?;
        for (position, role) in self.roles.iter().enumerate() {
            let parent = position.checked_sub(1).filter(|_| role.extends_previous);
            let parent = parent.map(|parent| format!("extends r{parent} ")).unwrap_or_default();
            writeln!(f, "role r{position} {parent}{{ {} }}", role.permissions.join(", "))?;
        }
        for (name, permissions) in SCOPES.iter().zip(&self.scopes) {
            writeln!(f, "scope {name} {{ {} }}", permissions.join(", "))?;
        }
        self.surfaces.iter().enumerate().try_for_each(|(position, surface)| write_surface(f, position, surface))?;
        self.routes.iter().try_for_each(|route| write_route(f, route))
    }
}

/// Joins the parts whose flag is true.
fn join_enabled(parts: &[(bool, &str)], separator: &str) -> String {
    parts.iter().filter(|(is_chosen, _)| *is_chosen).map(|(_, part)| *part).collect::<Vec<_>>().join(separator)
}

fn write_surface(f: &mut fmt::Formatter<'_>, position: usize, surface: &Surface) -> fmt::Result {
    let name = SURFACES[position];
    let authorization = if surface.reads_whole_header { "header \"Authorization\"" } else { "bearer" };
    let from = join_enabled(
        &[(surface.from_header, &format!("header \"X-{name}\"")), (surface.from_authorization, authorization)],
        " or ",
    );
    let fields = [
        (true, "org: string"),
        (surface.has_tenant && position != KEY, "tenant: string"),
        (surface.has_roles, "roles: [role]"),
        (surface.has_scopes, "scopes: [scope]"),
        (surface.has_permissions, "permissions: [permission]"),
    ];
    let fields = join_enabled(&fields, ", ");
    let (kind, options) = match position {
        KEY => ("api_key", format!("prefix \"key_\"; attributes {{ {fields} }}")),
        SITE => ("api_key", "prefix \"site_\"; context".to_owned()),
        _ => {
            ("jwt", format!("algorithm HS256; key signing_key; claims {{ sub: string, kind = \"{name}\", {fields} }}"))
        }
    };
    writeln!(f, "surface {name}: {kind} {{ from {from}; lifetime {}s; {options} }}", surface.lifetime)
}

fn write_route(f: &mut fmt::Formatter<'_>, route: &Route) -> fmt::Result {
    let path: Vec<_> = route.segments.iter().enumerate().map(|(at, it)| it.replace('{', &format!("{{x{at}"))).collect();
    writeln!(f, "route {} \"/{}\" {{", route.method, path.join("/"))?;
    for rule in &route.rules {
        let surfaces: Names = rule.surfaces.iter().map(|surface| SURFACES[*surface]).collect();
        let caller = rule.caller().map_or("", |caller| SURFACES[caller]);
        let condition = rule.condition.as_ref().map(|it| it.text(caller, route.parameter().unwrap_or(0), 0));
        let parts = [
            (surfaces.is_empty(), "anyone"),
            (!surfaces.is_empty(), &surfaces.join(" and ")),
            (!rule.grants.is_empty(), &format!("with {}", rule.grants.join(", "))),
            (condition.is_some(), &format!("when {}", condition.unwrap_or_default())),
            (rule.has_else, "else denied"),
        ];
        writeln!(f, "  allow {}", join_enabled(&parts, " "))?;
    }
    if let Some((count, by_caller)) = route.limit {
        writeln!(f, "  limit {count} per 1m{}", if by_caller { " by caller.subject" } else { "" })?;
    }
    writeln!(f, "}}")
}

impl Condition {
    /// Prints the condition with only the parentheses that precedence requires, which also tests
    /// the parser's precedence. `binding` is the precedence of the enclosing operator.
    fn text(&self, caller: &str, parameter: usize, binding: u8) -> String {
        let of = |part: &Self, binding| part.text(caller, parameter, binding);
        let (own, text) = match self {
            Self::QueryIs(value) => (3, format!("query.q ?? \"\" == \"{value}\"")),
            Self::Owns => (3, format!("{caller}.org == path.x{parameter}")),
            Self::OrgIs(value) => (3, format!("{caller}.org in [\"{value}\"]")),
            Self::Not(inner) => (2, format!("not {}", of(inner, 2))),
            Self::And(a, b) => (1, format!("{} and {}", of(a, 1), of(b, 1))),
            Self::Or(a, b) => (0, format!("{} or {}", of(a, 0), of(b, 0))),
        };
        if own < binding { format!("({text})") } else { text }
    }
}
