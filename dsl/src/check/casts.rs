//! `VALUE as TYPE`.

use super::Checker;
use super::typing::{Sink, Typed, is_text};
use crate::Type;
use crate::checked::{Expr, Function};
use crate::code::Code;
use crate::syntax::ast::{self, TypeExpr};

impl<'a> Checker<'a> {
    pub(super) fn cast(&mut self, written: &'a ast::Expr, wanted: &'a TypeExpr) -> Typed {
        let (value, ty) = (self.outgoing(written, Sink::Calculation), self.ty(wanted));
        let expr = match (value.ty.required(), ty.required()) {
            (_, Type::Never) => return Typed::faulty(),
            // A path, query or header has only text to write these in.
            (have, Type::Int | Type::Bool) if is_text(have) => Expr::Call(Function::FromSpelling, vec![value.expr]),
            (have, want) if can_be(have, want) => value.expr,
            (have, want) => {
                let help = if is_text(want) {
                    "make text with `\"{VALUE}\"` or `to_json`"
                } else {
                    "read JSON text with `from_json`"
                };
                self.report(Code::TypeMismatch, wanted.span, format!("no `{have}` is a `{want}`"), help);
                return Typed::faulty();
            }
        };
        Typed { ty: self.seen_here(&ty).optional(), expr: Expr::Cast(Box::new(expr), ty) }
    }
}

/// Whether some value of `have`, other than `none` or an empty list, converts to `want`.
fn can_be(have: &Type, want: &Type) -> bool {
    match (have.required(), want.required()) {
        (Type::Never | Type::Json, _) | (_, Type::Never | Type::Json) => true,
        (Type::List(have), Type::List(want)) => can_be(have, want),
        (Type::Object(_) | Type::Map(_), Type::Object(_)) | (Type::Int, Type::Time | Type::Duration) => true,
        (have, want) if is_text(have) => is_text(want) || matches!(want, Type::Time | Type::Secret),
        (have, want) => have == want,
    }
}
