//! Small lookups in a checked policy that several analyses share.

use wicketgate_dsl::checked::{Allow, Component, ComponentId, Location, Policy};
use wicketgate_dsl::{Field, OptionValue, Source};

/// The surfaces that an `allow` rule names, with their ids.
pub(crate) fn surfaces_of<'p>(
    policy: &'p Policy,
    allow: &Allow,
) -> impl Iterator<Item = (ComponentId, &'p Component)> + Clone {
    allow.surfaces.iter().filter_map(|id| Some((*id, policy.components.get(*id)?)))
}

/// The surface, service or model that has this name.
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

/// Whether the source is `from bearer`.
pub(crate) fn is_bearer(source: &Source) -> bool {
    match Location::of(source) {
        Location::Bearer => true,
        Location::Header(_) | Location::Cookie(_) => false,
    }
}
