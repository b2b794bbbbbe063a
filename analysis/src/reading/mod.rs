//! What a checked policy says, read plainly from `docs/language.md`. Nothing here asks the engine.

pub(crate) mod admission;
pub(crate) mod foresight;
pub(crate) mod grants;
pub(crate) mod inspection;
pub(crate) mod regions;
pub(crate) mod reliance;
pub(crate) mod routing;

pub(crate) use wicketgate_dsl::checked::walk;
use wicketgate_dsl::checked::{Allow, Component, ComponentId, Endpoint, Location, Policy};
use wicketgate_dsl::{Field, OptionValue, Source, Span, on_one_line};

/// The surfaces of a line, with their positions.
pub(crate) fn surfaces_of<'p>(
    policy: &'p Policy,
    allow: &Allow,
) -> impl Iterator<Item = (ComponentId, &'p Component)> + Clone {
    allow.surfaces.iter().filter_map(|id| Some((*id, policy.components.get(*id)?)))
}

pub(crate) fn component_named<'p>(policy: &'p Policy, name: &str) -> Option<&'p Component> {
    policy.components.iter().find(|component| component.name == name)
}

/// The fields that the policy wrote in a component's options, such as its claims or attributes.
pub(crate) fn own_fields(component: &Component) -> impl Iterator<Item = &Field> {
    component.options.values.iter().flat_map(|(_, value)| match value {
        OptionValue::Fields(fields) => fields.as_slice(),
        _ => &[],
    })
}

/// `GET /api/orders/{id}`.
pub(crate) fn title(policy: &Policy, endpoint: &Endpoint) -> String {
    let path = if endpoint.path == "/" && !policy.base.is_empty() { "" } else { &endpoint.path };
    format!("{} {}{path}", endpoint.method.as_deref().unwrap_or("ANY"), policy.base)
}

/// The text of a span on one line, without its comments.
pub(crate) fn quote(policy: &wicketgate_engine::Policy, span: Span) -> String {
    on_one_line(policy.text().get(span.start..span.end).unwrap_or_default())
}

/// A source as a `from` line writes it.
pub(crate) fn source(source: &Source) -> String {
    match Location::of(source) {
        Location::Header(name) => format!("header {name:?}"),
        Location::Cookie(name) => format!("cookie {name:?}"),
        Location::Bearer => "bearer".to_owned(),
    }
}

/// A surface's `from` line.
pub(crate) fn sources(surface: &Component) -> String {
    let all: Vec<String> = surface.options.sources.iter().map(source).collect();
    if all.is_empty() { "no request".to_owned() } else { all.join(" or ") }
}
