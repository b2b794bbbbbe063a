//! Finds the common type of two values, for the branches of `if` and `match`, the items of a list,
//! and `??`. If either value may be a secret, the common type is secret too.

use crate::check::checker::Checker;
use crate::check::typing::assignability::{find_field, is_secret, is_text};
use crate::code::Code;
use crate::{Field, Span, Type};

/// The most choices that a joined type keeps. A larger set becomes `string`.
const MAX_CHOICES: usize = 256;

impl Checker<'_> {
    /// The narrowest type that includes both types, if there is one. The result is `json` only if
    /// one of the two is already `json`.
    pub(crate) fn join(&self, first: &Type, second: &Type) -> Option<Type> {
        Some(match (first, second) {
            (Type::Never, only) | (only, Type::Never) => only.clone(),
            _ if first == second => first.clone(),
            (Type::Optional(_), _) | (_, Type::Optional(_)) => {
                self.join(first.required(), second.required())?.optional()
            }
            (Type::OneOf(ours), Type::OneOf(theirs)) if ours.len() + theirs.len() <= MAX_CHOICES => {
                Type::OneOf(ours.iter().chain(theirs.iter().filter(|new| !ours.contains(new))).cloned().collect())
            }
            (Type::List(ours), Type::List(theirs)) => self.loose_join(ours, theirs)?.list(),
            (Type::Object(ours), Type::Object(theirs)) => {
                let absent = Type::Never.optional();
                let added = theirs.iter().filter(|field| find_field(ours, &field.name).is_none());
                let joined = ours.iter().chain(added).map(|field| {
                    let ty = |side| find_field(side, &field.name).map_or(&absent, |field| &field.ty);
                    Some(Field::new(&field.name, self.loose_join(ty(ours), ty(theirs))?))
                });
                Type::Object(joined.collect::<Option<_>>()?)
            }
            (Type::Json, other) | (other, Type::Json) => (!other.contains(&is_secret)).then_some(Type::Json)?,
            (Type::Secret, other) | (other, Type::Secret) if is_text(other) || is_secret(other) => Type::Secret,
            (Type::Credential, other) | (other, Type::Credential) if is_text(other) => Type::Credential,
            (literal @ Type::OneOf(_), other) | (other, literal @ Type::OneOf(_)) if self.fits(literal, other) => {
                other.clone()
            }
            _ if is_text(first) && is_text(second) => Type::String,
            _ => return None,
        })
    }

    /// Like [`Self::join`], but unrelated types join to `json` if neither contains a secret.
    pub(crate) fn loose_join(&self, first: &Type, second: &Type) -> Option<Type> {
        self.join(first, second).or_else(|| {
            let json = if first.is_optional() || second.is_optional() { Type::Json.optional() } else { Type::Json };
            (!first.contains(&is_secret) && !second.contains(&is_secret)).then_some(json)
        })
    }

    /// The type of a value that may come from either of two branches. Reports an error if the types
    /// cannot be joined.
    pub(crate) fn common_type(&mut self, first: &Type, second: &Type, span: Span) -> Type {
        match self.loose_join(first, second) {
            Some(ty) => self.check_type_size(ty, span),
            None => self.no_common_type(first, second, span),
        }
    }

    pub(crate) fn no_common_type(&mut self, first: &Type, second: &Type, span: Span) -> Type {
        self.report(Code::TypeMismatch, span, format!("expected `{first}`, found `{second}`"), "give both one type");
        Type::Never
    }
}
