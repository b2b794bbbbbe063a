//! A path is read without its last slash, so a test for one would miss the very path that it names.

use super::Checker;
use super::typing::Typed;
use crate::checked::{Expr, Function, RequestField};
use crate::code::Code;
use crate::{Constant, Span, Type};

fn is_path(expr: &Expr) -> bool {
    match expr {
        Expr::Request(RequestField::Path) | Expr::PathRest(_) => true,
        Expr::Call(Function::Lower, arguments) => arguments.iter().any(is_path),
        _ => false,
    }
}

fn has_last_slash(text: &str) -> bool {
    text.len() > 1 && text.ends_with('/')
}

fn ends_in_slash(expr: &Expr) -> bool {
    match expr {
        Expr::Constant(Constant::String(text)) => has_last_slash(text),
        Expr::Text(parts) => {
            matches!(parts.last(), Some(Expr::Constant(Constant::String(text))) if text.ends_with('/'))
        }
        Expr::List(items) => items.iter().any(ends_in_slash),
        _ => false,
    }
}

impl Checker<'_> {
    /// `span` is where `other` is written.
    pub(super) fn refuse_last_slash(&mut self, path: &Expr, other: &Typed, span: Span) {
        let may_have_one =
            |ty: &Type| matches!(ty, Type::OneOf(choices) if choices.iter().any(|it| has_last_slash(it)));
        if is_path(path) && (ends_in_slash(&other.expr) || other.ty.contains(&may_have_one)) {
            let help = "remove the slash; or for a folder and all in it, write `starts_with(\"{request.path}/\", \"/folder/\")`";
            self.report(Code::BadPath, span, "a path is read without its last slash, so this would miss it", help);
        }
    }
}
