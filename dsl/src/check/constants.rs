//! Literals in options, defaults and patterns, read by the type that is wanted.

use super::Checker;
use super::grants::type_of;
use crate::checked::GrantKind;
use crate::code::Code;
use crate::syntax::ast::{Literal, LiteralKind, Name};
use crate::{Constant, Field, Span, Type, duration, suggest};

/// The type of a literal that has no parts. A string has the type of that string alone, so that it can fit a set of
/// choices, a grant or an email.
pub(super) fn scalar_type(constant: &Constant) -> Type {
    match constant {
        Constant::None => Type::Never.optional(),
        Constant::Bool(_) => Type::Bool,
        Constant::Int(_) => Type::Int,
        Constant::Duration(_) => Type::Duration,
        Constant::String(text) => Type::one_of([text.as_str()]),
        _ => Type::Json,
    }
}

impl Checker<'_> {
    pub(super) fn constant(&mut self, literal: &Literal, want: &Type) -> Constant {
        let span = literal.span;
        match (&literal.value, want.required()) {
            (_, Type::Never) if !want.is_optional() => Constant::None,
            (LiteralKind::Scalar(value), _) => {
                self.expect_fit(&scalar_type(value), want, span);
                value.clone()
            }
            (LiteralKind::Word(word), _) => self.word(word, want, span),
            (LiteralKind::List(items), Type::List(item)) => {
                Constant::List(items.iter().map(|each| self.constant(each, item)).collect())
            }
            (LiteralKind::List(items), Type::Json) => {
                Constant::List(items.iter().map(|each| self.constant(each, &Type::Json)).collect())
            }
            (LiteralKind::Object(entries), Type::Object(fields)) => self.constant_object(entries, fields, span),
            (LiteralKind::Object(entries), Type::Map(value)) => self.constant_map(entries, value),
            (LiteralKind::Object(entries), Type::Json) => self.constant_map(entries, &Type::Json),
            (kind, _) => {
                let found = if matches!(kind, LiteralKind::List(_)) { "a list" } else { "an object" };
                let message = format!("expected `{}`, found {found}", want.required());
                self.report(Code::TypeMismatch, span, message, "write a value of that type");
                Constant::None
            }
        }
    }

    /// A bare word is a choice or grant where one is wanted, and otherwise a setting.
    fn word(&mut self, word: &str, want: &Type, span: Span) -> Constant {
        if matches!(want.required(), Type::OneOf(_)) || GrantKind::of(want.required()).is_some() {
            self.expect_fit(&Type::one_of([word]), want, span);
            return word.into();
        }
        if let Some((position, ty)) = self.setting(word) {
            self.expect_fit(&ty, want, span);
            return Constant::Setting(position);
        }
        if let Some(grant) = self.grant_named(word) {
            self.expect_fit(&type_of(grant.kind), want, span);
            return word.into();
        }
        if !self.diagnostics.is_full() {
            let otherwise = match want.required() {
                Type::Secret => format!("declare it: `secret {word} = env \"VARIABLE\"`"),
                Type::String | Type::Json => format!("write text in quotes, or declare `setting {word}`"),
                other => format!("write a value of type `{other}`"),
            };
            let help = suggest::or_else(word, self.settings.keys().copied().chain(["true", "false"]), &otherwise);
            self.report(Code::UnknownName, span, format!("there is no setting or secret `{word}`"), help);
        }
        Constant::None
    }

    fn constant_map(&mut self, entries: &[(Name, Literal)], want: &Type) -> Constant {
        self.distinct("key", entries.iter().map(|(key, _)| key));
        Constant::Object(entries.iter().map(|(key, value)| (key.value.clone(), self.constant(value, want))).collect())
    }

    /// The members in the order of `fields`, with defaults filled in.
    pub(super) fn constant_object(&mut self, entries: &[(Name, Literal)], fields: &[Field], span: Span) -> Constant {
        let given = self.match_up(entries, fields, "field", span);
        let mut members = Vec::new();
        for (field, value) in fields.iter().zip(given) {
            let value = value.map(|value| self.constant(value, &field.ty)).filter(|value| *value != Constant::None);
            members.extend(value.or_else(|| field.default.clone()).map(|value| (field.name.clone(), value)));
        }
        Constant::Object(members)
    }

    /// What was written for each field, after reporting entries that are unknown, repeated or missing.
    pub(super) fn match_up<'e, T>(
        &mut self,
        entries: &'e [(Name, T)],
        fields: &[Field],
        what: &str,
        span: Span,
    ) -> Vec<Option<&'e T>> {
        if !self.afford(entries.len() * fields.len() / 16 + fields.len(), span) {
            return Vec::new();
        }
        self.distinct(what, entries.iter().map(|(name, _)| name));
        let known: Vec<&str> = fields.iter().filter(|field| !field.fixed).map(|field| field.name.as_str()).collect();
        let mut has_stray = false;
        for (name, _) in entries.iter().filter(|(name, _)| !known.contains(&name.value.as_str())) {
            has_stray = true;
            if fields.iter().any(|field| field.name == name.value) {
                self.report(Code::UnknownField, name.span, format!("`{}` is fixed", name.value), "leave it out");
            } else {
                self.unknown(Code::UnknownField, what, name, &known);
            }
        }
        let given: Vec<Option<&T>> = fields
            .iter()
            .map(|field| entries.iter().find(|(name, _)| name.value == field.name && !field.fixed))
            .map(|entry| entry.map(|(_, value)| value))
            .collect();
        // A stray name is most often the missing one, misspelt.
        for (field, _) in fields.iter().zip(&given).filter(|(_, value)| value.is_none() && !has_stray) {
            if field.is_required() && field.ty != Type::Never {
                let help = format!("add `{}: VALUE`, of type `{}`", field.name, field.ty);
                self.report(Code::MissingArgument, span, format!("the {what} `{}` is missing", field.name), help);
            }
        }
        given
    }

    /// The type of a literal that stands where no type is wanted.
    pub(super) fn type_of_literal(&self, literal: &Literal) -> Type {
        match &literal.value {
            LiteralKind::Scalar(Constant::String(_)) => Type::String,
            LiteralKind::Scalar(value) => scalar_type(value),
            LiteralKind::Word(word) => match self.setting(word) {
                Some((_, ty)) => ty,
                None => self.grant_named(word).map_or(Type::String, |grant| type_of(grant.kind)),
            },
            LiteralKind::List(items) => {
                let types = items.iter().map(|item| self.type_of_literal(item));
                let item = types.reduce(|all, next| self.join(&all, &next).unwrap_or(Type::Json));
                item.unwrap_or(Type::Json).list()
            }
            LiteralKind::Object(_) => Type::Json,
        }
    }

    pub(super) fn at_most(&mut self, name: &str, value: &Constant, maximum: &Constant, span: Span) {
        let maximum = match (value, maximum) {
            (Constant::Int(value), Constant::Int(maximum)) if value > maximum => maximum.to_string(),
            (Constant::Duration(value), Constant::Duration(maximum)) if value > maximum => {
                duration::describe_duration(*maximum)
            }
            _ => return,
        };
        self.report(
            Code::AboveMaximum,
            span,
            format!("`{name}` is above its maximum"),
            format!("use {maximum} or less"),
        );
    }
}
