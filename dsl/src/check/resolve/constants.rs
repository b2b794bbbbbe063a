//! Checks literals, which appear in options, defaults and `match` patterns, and turns them into
//! [`Constant`]s. The expected type decides how a literal is read: the bare word `admin` can be a
//! choice, a grant or a setting.

use crate::check::checker::Checker;
use crate::check::resolve::grants::grant_type;
use crate::checked::GrantKind;
use crate::code::Code;
use crate::syntax::ast::{Literal, LiteralKind, Name};
use crate::{Constant, Field, Span, Type, duration, suggest};

/// The type of a constant that is not a list or an object. The type of `"a"` is the single choice
/// `"a"`, so that the literal can also fit a set of choices, a grant or an email.
pub(crate) fn scalar_type(constant: &Constant) -> Type {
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
    /// Reads `literal` as a value of type `want`, and reports an error if it does not fit.
    pub(crate) fn constant(&mut self, literal: &Literal, want: &Type) -> Constant {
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

    /// Reads a bare word. If a choice or a grant is expected, the word is taken as one. Otherwise
    /// it must name a setting, a secret or a grant.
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
            self.expect_fit(&grant_type(grant.kind), want, span);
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
        self.check_distinct("key", entries.iter().map(|(key, _)| key));
        Constant::Object(entries.iter().map(|(key, value)| (key.value.clone(), self.constant(value, want))).collect())
    }

    /// Reads an object literal. The result has the order of `fields`, with defaults filled in.
    pub(crate) fn constant_object(&mut self, entries: &[(Name, Literal)], fields: &[Field], span: Span) -> Constant {
        let given = self.match_fields(entries, fields, "field", span);
        let mut members = Vec::new();
        for (field, value) in fields.iter().zip(given) {
            let value = value.map(|value| self.constant(value, &field.ty)).filter(|value| *value != Constant::None);
            members.extend(value.or_else(|| field.default.clone()).map(|value| (field.name.clone(), value)));
        }
        Constant::Object(members)
    }

    /// Returns the value written for each of `fields`, in their order, and reports entries that are
    /// unknown, repeated or missing. `what` is the word for an entry in messages.
    pub(crate) fn match_fields<'e, T>(
        &mut self,
        entries: &'e [(Name, T)],
        fields: &[Field],
        what: &str,
        span: Span,
    ) -> Vec<Option<&'e T>> {
        if !self.consume_fuel(entries.len() * fields.len() / 16 + fields.len(), span) {
            return Vec::new();
        }
        self.check_distinct(what, entries.iter().map(|(name, _)| name));
        let known: Vec<&str> = fields.iter().filter(|field| !field.fixed).map(|field| field.name.as_str()).collect();
        let mut has_unknown_name = false;
        for (name, _) in entries.iter().filter(|(name, _)| !known.contains(&name.value.as_str())) {
            has_unknown_name = true;
            if fields.iter().any(|field| field.name == name.value) {
                self.report(Code::UnknownField, name.span, format!("`{}` is fixed", name.value), "leave it out");
            } else {
                self.report_unknown(Code::UnknownField, what, name, &known);
            }
        }
        let given: Vec<Option<&T>> = fields
            .iter()
            .map(|field| entries.iter().find(|(name, _)| name.value == field.name && !field.fixed))
            .map(|entry| entry.map(|(_, value)| value))
            .collect();
        // An unknown name is usually the missing one misspelled, so only one error is reported.
        for (field, _) in fields.iter().zip(&given).filter(|(_, value)| value.is_none() && !has_unknown_name) {
            if field.is_required() && field.ty != Type::Never {
                let help = format!("add `{}: VALUE`, of type `{}`", field.name, field.ty);
                self.report(Code::MissingArgument, span, format!("the {what} `{}` is missing", field.name), help);
            }
        }
        given
    }

    /// Infers the type of a literal that has no expected type.
    pub(crate) fn type_of_literal(&self, literal: &Literal) -> Type {
        match &literal.value {
            LiteralKind::Scalar(Constant::String(_)) => Type::String,
            LiteralKind::Scalar(value) => scalar_type(value),
            LiteralKind::Word(word) => match self.setting(word) {
                Some((_, ty)) => ty,
                None => self.grant_named(word).map_or(Type::String, |grant| grant_type(grant.kind)),
            },
            LiteralKind::List(items) => {
                let types = items.iter().map(|item| self.type_of_literal(item));
                let item = types.reduce(|all, next| self.join(&all, &next).unwrap_or(Type::Json));
                item.unwrap_or(Type::Json).list()
            }
            LiteralKind::Object(_) => Type::Json,
        }
    }

    /// Reports a number or duration that exceeds the maximum set by the kind.
    pub(crate) fn check_maximum(&mut self, name: &str, value: &Constant, maximum: &Constant, span: Span) {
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
