//! The built-in functions.

use super::Checker;
use super::frame::Place;
use super::last_slash::Compared;
use super::typing::{Sink, Typed, is_secret, plain};
use crate::checked::{Expr, Function, Operator};
use crate::code::Code;
use crate::syntax::ast::{self, ExprKind, Name};
use crate::{Constant, Span, Type};

/// Each function, with its parameters as the manual names them.
const FUNCTIONS: [(&str, Function, &[&str]); 16] = [
    ("length", Function::Length, &["x"]),
    ("first", Function::First, &["list"]),
    ("join", Function::Join, &["list", "separator"]),
    ("lower", Function::Lower, &["s"]),
    ("starts_with", Function::StartsWith, &["s", "prefix"]),
    ("ends_with", Function::EndsWith, &["s", "suffix"]),
    ("origin", Function::Origin, &["url"]),
    ("sha256", Function::Sha256, &["s"]),
    ("to_json", Function::ToJson, &["x"]),
    ("from_json", Function::FromJson, &["s"]),
    ("to_base64url", Function::ToBase64Url, &["s"]),
    ("from_base64url", Function::FromBase64Url, &["s"]),
    ("seconds", Function::Seconds, &["n"]),
    ("in_seconds", Function::InSeconds, &["x"]),
    ("permissions_of", Function::PermissionsOf, &["role"]),
    ("random", Function::Random, &[]),
];

/// The type of the first parameter, given that of its argument, and the type of the result. Any other parameter is
/// a string.
fn signature(function: Function, given: &Type) -> (Type, Type) {
    match function {
        Function::Length if matches!(given, Type::List(_)) => (given.clone(), Type::Int),
        Function::Length => (Type::String, Type::Int),
        Function::First => match given {
            Type::List(item) => (given.clone(), Type::clone(item).optional()),
            _ => (Type::Json.list(), Type::Json),
        },
        Function::Join => (Type::String.list(), Type::String),
        Function::Lower | Function::Sha256 | Function::ToBase64Url | Function::Random => (Type::String, Type::String),
        Function::StartsWith | Function::EndsWith => (Type::String, Type::Bool),
        Function::Origin | Function::FromBase64Url => (Type::String, Type::String.optional()),
        Function::ToJson => (Type::Json, Type::String),
        Function::FromJson | Function::FromSpelling => (Type::String, Type::Json.optional()),
        Function::Seconds => (Type::Int, Type::Duration),
        Function::InSeconds if *given == Type::Time => (Type::Time, Type::Int),
        Function::InSeconds => (Type::Duration, Type::Int),
        Function::PermissionsOf => (Type::Role, Type::Permission.list()),
    }
}

impl<'a> Checker<'a> {
    pub(super) fn call(&mut self, name: &Name, arguments: &'a [ast::Expr], span: Span) -> Typed {
        if name.value == "header" {
            return self.header(arguments, span);
        }
        let Some((function, parameters)) = self.function(name) else { return Typed::faulty() };
        if arguments.len() != parameters.len() {
            let message = format!("`{}` was given {} arguments", name.value, arguments.len());
            let message = if arguments.len() == 1 { message.trim_end_matches('s') } else { &message };
            self.report(
                Code::TypeMismatch,
                span,
                message,
                format!("write `{}({})`", name.value, parameters.join(", ")),
            );
            return Typed::faulty();
        }
        let mut values = Vec::new();
        for argument in arguments {
            values.push(self.expr(argument));
        }
        if let (Function::StartsWith | Function::EndsWith, [text, part], [_, written]) =
            (function, &values[..], arguments)
        {
            let how = if function == Function::StartsWith { Compared::Start } else { Compared::End };
            self.refuse_last_slash(&text.expr, how, part, written.span);
        }
        let ty = self.result(function, &values, arguments).unwrap_or(Type::Never);
        let arguments = values.into_iter().map(|value| match (function, &value.ty) {
            // A `json` field may be absent, yet the result's type is not optional.
            (Function::ToJson, Type::Json) => {
                Expr::Binary(Operator::OrElse, Box::new(value.expr), Box::new(Expr::Constant(Constant::Null)))
            }
            _ => value.expr,
        });
        Typed { expr: Expr::Call(function, arguments.collect()), ty }
    }

    fn function(&mut self, name: &Name) -> Option<(Function, &'static [&'static str])> {
        let word = name.value.as_str();
        match FUNCTIONS.iter().find(|(known, ..)| *known == word) {
            Some((_, Function::Random, _)) if !self.frame.is_rehearsal() => {
                let help = "in a flow, take unguessable values from a step";
                self.report(Code::Misplaced, name.span, "`random` is only for tests and the sandbox", help);
            }
            Some((_, function, parameters)) => return Some((*function, parameters)),
            None if self.routines.contains_key(word) => {
                self.frame.lost_track = true;
                let help = format!("write `run {word} {{ name: VALUE }}`");
                self.report(Code::UnknownName, name.span, format!("`{word}` is a routine, not a function"), help);
            }
            None if matches!(word, "path" | "query") => {
                self.report(
                    Code::UnknownName,
                    name.span,
                    format!("`{word}` is not a function"),
                    format!("write `{word}.NAME`"),
                );
            }
            None => {
                let known: Vec<&str> = FUNCTIONS.iter().map(|(name, ..)| *name).chain(["header"]).collect();
                self.unknown(Code::UnknownName, "function", name, &known);
            }
        }
        None
    }

    fn result(&mut self, function: Function, values: &[Typed], written: &[ast::Expr]) -> Option<Type> {
        let first = values.first().map_or(&Type::Never, |first| first.ty.required());
        let (parameter, mut result) = signature(function, first);
        // These only re-spell their argument, so a credential stays one.
        let spells = matches!(function, Function::ToJson | Function::ToBase64Url | Function::Join);
        let only_counts = matches!((function, first), (Function::First | Function::Length, Type::List(_)));
        let sink = if spells { Sink::Text } else { Sink::Calculation };
        for ((value, written), want) in values.iter().zip(written).zip([&parameter, &Type::String]) {
            if value.ty == Type::Never || !only_counts && self.leaks(&value.ty, sink, written.span) {
                return None;
            }
            self.expect_fit(&plain(value.ty.required()), &plain(want), written.span).then_some(())?;
            if spells && value.ty.contains(&is_secret) {
                result = Type::Credential;
            }
        }
        if self.frame.is_rehearsal() && *result.required() == Type::Json {
            return Some(Type::Json);
        }
        Some(if values.iter().any(|value| value.ty.is_optional()) { result.optional() } else { result })
    }

    fn header(&mut self, arguments: &[ast::Expr], span: Span) -> Typed {
        let [ast::Expr { value: ExprKind::Constant(Constant::String(name)), span: name_span }] = arguments else {
            self.report(Code::TypeMismatch, span, "`header` takes one plain string", "write `header(\"Name\")`");
            return Typed::faulty();
        };
        if !matches!(self.frame.place, Place::Endpoint | Place::Render) {
            let help = "only routes, flows and `render error` see headers";
            self.report(Code::Misplaced, span, "`header` is not known here", help);
            return Typed::faulty();
        }
        self.header_name(name, *name_span);
        let name = name.to_ascii_lowercase();
        let ty = if self.credential_headers.contains(&name) { Type::Secret } else { Type::String };
        Typed { expr: Expr::Header(name), ty: ty.optional() }
    }
}
