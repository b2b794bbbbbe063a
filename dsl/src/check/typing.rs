//! Which types fit which, and where secrets may go.

use super::Checker;
use crate::checked::{Expr, GrantKind};
use crate::code::Code;
use crate::syntax::ast;
use crate::{Constant, Field, Span, Type, suggest};

pub(super) const MAX_TYPE_SIZE: usize = 2000;
pub(super) const MAX_TYPE_HEIGHT: usize = 64;
/// A larger set of strings is taken as any string.
const MAX_CHOICES: usize = 256;
pub(super) const UNWRAP: &str = "give a default with `??`, or name it first with `let NAME = VALUE else CODE`";

pub(super) struct Typed {
    pub expr: Expr,
    pub ty: Type,
}

impl Typed {
    /// The stand-in for an expression whose fault has been reported.
    pub(super) fn faulty() -> Self {
        Self { expr: Expr::Constant(Constant::None), ty: Type::Never }
    }
}

/// A way out of the engine.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sink {
    Reply,
    Text,
    Log,
    Forward,
    ErrorBody,
    LimitKey,
    Calculation,
}

pub(super) fn is_secret(ty: &Type) -> bool {
    matches!(ty, Type::Secret | Type::Credential)
}

pub(super) fn is_text(ty: &Type) -> bool {
    matches!(ty, Type::String | Type::Email | Type::OneOf(_)) || GrantKind::of(ty).is_some()
}

pub(super) fn is_scalar(ty: &Type) -> bool {
    !matches!(ty, Type::Json | Type::List(_) | Type::Object(_) | Type::Map(_) | Type::Optional(_))
}

/// The parts in a type, with long names counting for more, and its height.
pub(super) fn measure(ty: &Type) -> (usize, usize) {
    let (size, height) = match ty {
        Type::List(inner) | Type::Optional(inner) | Type::Map(inner) => measure(inner),
        Type::OneOf(choices) => (choices.iter().map(|choice| 1 + choice.len() / 1024).sum(), 0),
        Type::Object(fields) => fields.iter().fold((0, 0), |(size, height), field| {
            let inner = measure(&field.ty);
            let names: usize = field.at.iter().chain([&field.name]).map(String::len).sum();
            (size + inner.0 + names / 64 + field.default.as_ref().map_or(0, weight), height.max(inner.1))
        }),
        _ => (0, 0),
    };
    (size + 1, height + 1)
}

fn weight(constant: &Constant) -> usize {
    match constant {
        Constant::String(text) => text.len() / 64,
        Constant::List(items) => items.iter().map(|item| 1 + weight(item)).sum(),
        Constant::Object(members) => members.iter().map(|(key, value)| 1 + key.len() / 64 + weight(value)).sum(),
        _ => 0,
    }
}

/// The type with its secrets as plain text, as tests see it.
pub(super) fn plain(ty: &Type) -> Type {
    match ty {
        Type::Secret | Type::Credential => Type::String,
        Type::List(item) => plain(item).list(),
        Type::Optional(inner) => plain(inner).optional(),
        Type::Map(value) => plain(value).map(),
        Type::Object(fields) => {
            Type::object(fields.iter().map(|field| Field { ty: plain(&field.ty), ..field.clone() }))
        }
        other => other.clone(),
    }
}

fn member<'t>(fields: &'t [Field], name: &str) -> Option<&'t Field> {
    fields.iter().find(|field| field.name == name)
}

impl<'a> Checker<'a> {
    pub(super) fn literal_fits(&self, text: &str, want: &Type) -> bool {
        match want {
            Type::OneOf(choices) => choices.iter().any(|choice| choice == text),
            // An address is in lower case once it has entered.
            Type::Email => crate::is_email(text) && !text.contains(|c: char| c.is_ascii_uppercase()),
            Type::String | Type::Credential | Type::Json => true,
            _ => GrantKind::of(want).is_some_and(|kind| self.grant_named(text).is_some_and(|grant| grant.kind == kind)),
        }
    }

    pub(super) fn fits(&self, have: &Type, want: &Type) -> bool {
        let is_rehearsal = self.frame.is_rehearsal();
        match (have, want) {
            (Type::Never, _) | (_, Type::Never) => true,
            (Type::Json, _) if is_rehearsal => true,
            (Type::Optional(have), Type::Optional(want)) => self.fits(have, want),
            (Type::Optional(_), _) => false,
            (_, Type::Optional(want)) => self.fits(have, want),
            (_, Type::Json) => !have.contains(&is_secret),
            (Type::OneOf(choices), _) => choices.iter().all(|choice| self.literal_fits(choice, want)),
            (_, Type::String) => is_text(have),
            (Type::String, Type::Email) => is_rehearsal,
            (_, Type::Credential) => is_text(have) || *have == Type::Credential,
            (_, Type::Secret) => is_secret(have),
            (Type::List(have), Type::List(want)) | (Type::Map(have), Type::Map(want)) => self.fits(have, want),
            (Type::Object(have), Type::Map(want)) => have.iter().all(|field| self.fits(&field.ty, want)),
            (Type::Object(have), Type::Object(want)) => {
                // A member that the wanted type does not mention still travels with the value.
                let smuggles = |field: &Field| field.ty.contains(&is_secret) && member(want, &field.name).is_none();
                !have.iter().any(smuggles)
                    && want.iter().all(|wanted| match member(have, &wanted.name) {
                        Some(field) => self.fits(&field.ty, &wanted.ty),
                        None => wanted.ty.is_optional(),
                    })
            }
            _ => have == want,
        }
    }

    /// Whether `have` fits `want`, reporting why if it does not.
    pub(super) fn expect_fit(&mut self, have: &Type, want: &Type, span: Span) -> bool {
        if self.fits(have, want) {
            return true;
        }
        if !self.diagnostics.is_full() {
            let (code, message, help) = self.misfit(have, want);
            self.report(code, span, message, help);
        }
        false
    }

    fn misfit(&self, have: &Type, want: &Type) -> (Code, String, String) {
        if have.is_optional() && self.fits(have.required(), want) {
            let help =
                if self.frame.place == super::frame::Place::Surface { "it must always have a value" } else { UNWRAP };
            return (Code::MaybeNone, format!("this may be `none`, but `{want}` is needed"), help.to_owned());
        }
        let (have, want) = (if *have.required() == Type::Never { have } else { have.required() }, want.required());
        let expected = format!("expected `{want}`, found `{have}`");
        match (have, want) {
            (Type::List(have), Type::List(want)) => self.misfit(have, want),
            (_, Type::Secret) if is_text(have) => {
                let help = "use a `secret` declaration, or a field of type `secret`, so that it cannot leak";
                (Code::SecretExpected, "expected a secret, found plain text".to_owned(), help.to_owned())
            }
            _ if have.contains(&is_secret) && self.fits(&plain(have), want) => {
                let help = "a secret can go only where a secret is asked for";
                (Code::SecretLeak, format!("a secret cannot be used as `{want}`"), help.to_owned())
            }
            (Type::OneOf(choices), _) if is_text(want) => {
                let stray = choices.iter().find(|choice| !self.literal_fits(choice, want)).map_or("", String::as_str);
                match (want, GrantKind::of(want)) {
                    (_, Some(kind)) => {
                        let help = suggest::or_list(stray, self.grant_names(Some(kind)));
                        (Code::UnknownGrant, format!("there is no {} `{stray}`", kind.keyword()), help)
                    }
                    (Type::OneOf(wanted), _) => {
                        (Code::TypeMismatch, expected, suggest::or_list(stray, wanted.iter().map(String::as_str)))
                    }
                    _ => (Code::TypeMismatch, expected, "write an address, in lower case".to_owned()),
                }
            }
            _ => {
                let help = match (have, want) {
                    (Type::Int, Type::Duration) => {
                        "add a unit, as in `30s`, or in an expression use `seconds(n)`".to_owned()
                    }
                    (_, Type::List(item)) if self.fits(have, item) => "put it in a list: `[VALUE]`".to_owned(),
                    (Type::Json, _) => format!("convert it with `as {want}`, which gives `none` if it is not one"),
                    (Type::String, _) if is_text(want) => format!("declare it as `{want}`, or convert it with `as`"),
                    _ => "write a value of that type".to_owned(),
                };
                (Code::TypeMismatch, expected, help)
            }
        }
    }

    /// The narrowest type that holds the values of both, short of `json` unless one is that already.
    pub(super) fn join(&self, first: &Type, second: &Type) -> Option<Type> {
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
                let added = theirs.iter().filter(|field| member(ours, &field.name).is_none());
                let joined = ours.iter().chain(added).map(|field| {
                    let ty = |side| member(side, &field.name).map_or(&absent, |field| &field.ty);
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

    /// Like [`Self::join`], but unrelated values without secrets make `json`.
    pub(super) fn loose_join(&self, first: &Type, second: &Type) -> Option<Type> {
        self.join(first, second).or_else(|| {
            let json = if first.is_optional() || second.is_optional() { Type::Json.optional() } else { Type::Json };
            (!first.contains(&is_secret) && !second.contains(&is_secret)).then_some(json)
        })
    }

    /// The type of a value that is either of two.
    pub(super) fn either(&mut self, first: &Type, second: &Type, span: Span) -> Type {
        match self.loose_join(first, second) {
            Some(ty) => self.bounded(ty, span),
            None => self.no_common_type(first, second, span),
        }
    }

    pub(super) fn no_common_type(&mut self, first: &Type, second: &Type, span: Span) -> Type {
        self.report(Code::TypeMismatch, span, format!("expected `{first}`, found `{second}`"), "give both one type");
        Type::Never
    }

    /// A value on its way to `sink`.
    pub(super) fn outgoing(&mut self, written: &'a ast::Expr, sink: Sink) -> Typed {
        let value = self.expr(written);
        if self.leaks(&value.ty, sink, written.span) { Typed::faulty() } else { value }
    }

    /// Reports a secret that may not reach `sink`.
    pub(super) fn leaks(&mut self, ty: &Type, sink: Sink, span: Span) -> bool {
        let (what, help) = if ty.contains(&|ty| *ty == Type::Secret) {
            ("a secret", "a secret can go only to a step that asks for one, or be compared with another secret")
        } else if ty.contains(&is_secret) && !matches!(sink, Sink::Reply | Sink::Text) {
            ("a credential", "a new credential can go only to the reply or to a step; use its record's id here")
        } else {
            return false;
        };
        let place = match sink {
            Sink::Reply => "a reply",
            Sink::Text => "a string",
            Sink::Log => "the log",
            Sink::Forward => "a forwarded header",
            Sink::ErrorBody => "an error's body",
            Sink::LimitKey => "a limit's key",
            Sink::Calculation => "a comparison or conversion",
        };
        self.report(Code::SecretLeak, span, format!("{what} cannot go into {place}"), help);
        true
    }
}
