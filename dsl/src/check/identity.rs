//! The fields of a surface's identity, some of which the engine gives a meaning.

use super::{Checker, options};
use crate::checked::{GrantKind, Party};
use crate::code::Code;
use crate::syntax::ast;
use crate::{Field, Options, Span, Type};

impl Checker<'_> {
    /// Reports each field that would not mean what it seems to.
    pub(super) fn is_sound_identity(
        &mut self,
        identity: &[Field],
        options: &Options,
        written: &ast::Component,
    ) -> bool {
        let before = self.diagnostics.reports();
        for field in identity {
            let (name, ty) = (&field.name, &field.ty);
            // Passed over, a scope would not narrow and a list of permissions would not replace the role's.
            if GrantKind::held_by(ty).is_none() && ty.contains(&|inner| GrantKind::of(inner).is_some()) {
                let message = format!("a credential would not hold the grants in `{name}`, which is a `{ty}`");
                let help = "give one grant or a plain list a field of its own, as in `roles: [role] at \"access\".\"roles\"`; \
                    for names that only a `when` reads, use `string`";
                self.report(Code::UnheldGrant, place_of(field, options, written), message, help);
            } else if name.trim_end_matches('s') == "scope"
                && GrantKind::held_by(ty).is_none()
                && self.policy.scopes_narrow()
            {
                let message = format!("`{name}` is a `{ty}`, so it would not narrow a credential's permissions");
                let help = format!("make it a `[scope]`, or give it another name: `other: {ty} at \"{name}\"`");
                self.report(Code::UnheldGrant, place_of(field, options, written), message, help);
            }
        }
        for field in Party::ALL.iter().filter_map(|party| identity.get(party.position(identity)?)) {
            let (name, ty) = (&field.name, &field.ty);
            if !matches!(ty.required(), Type::String | Type::Email | Type::OneOf(_) | Type::Int) {
                let message = format!("`{name}` says who the caller is, so it cannot be a `{ty}`");
                let help =
                    format!("make it a `string` or an `int`, or give it another name: `other: {ty} at \"{name}\"`");
                self.report(Code::TypeMismatch, place_of(field, options, written), message, help);
            }
        }
        self.diagnostics.reports() == before
    }
}

/// The option that declares the field, or else the surface's name.
fn place_of(field: &Field, options: &Options, written: &ast::Component) -> Span {
    let mut names = options.values.iter().map(|(option, _)| *option);
    let declaring = names.find(|option| options.fields(option).iter().any(|it| it.name == field.name));
    declaring.and_then(|option| options::line(&written.members, option)).unwrap_or(written.name.span)
}
