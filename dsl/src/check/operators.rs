//! Comparisons, arithmetic and `??`.

use super::Checker;
use super::last_slash::Compared;
use super::typing::{Sink, Typed, UNWRAP, is_text};
use crate::checked::{Expr, GrantKind, Operator};
use crate::code::Code;
use crate::syntax::ast;
use crate::{Constant, Span, Type};

/// One side of an operator.
#[derive(Clone, Copy)]
struct Side<'t> {
    ty: &'t Type,
    span: Span,
    /// Whether it is the literal `none` or `null`.
    is_absent: bool,
    /// Whether it, or something within it, may be `none`.
    may_be_absent: bool,
}

const BOTH_ABSENT: &str = "write `A != none and A == B`, or name one first with `let NAME = VALUE else CODE`";

fn holds_absence(ty: &Type) -> bool {
    ty.contains(&|ty| matches!(ty, Type::Optional(_) | Type::Json))
}

fn is_present(constant: &Constant) -> bool {
    !matches!(constant, Constant::None | Constant::Null | Constant::Setting(_))
}

impl<'a> Checker<'a> {
    pub(super) fn binary(
        &mut self,
        operator: Operator,
        left: &'a ast::Expr,
        right: &'a ast::Expr,
        span: Span,
    ) -> Typed {
        let (first, second) = (self.expr(left), self.expr(right));
        let sides = [self.side(&first, left.span), self.side(&second, right.span)];
        let ty = match operator {
            Operator::OrElse => self.or_else(sides, second.expr == Expr::Constant(Constant::Null)),
            Operator::Add | Operator::Subtract => self.arithmetic(operator, sides, span),
            comparison => {
                self.refuse_last_slash(&first.expr, Compared::Whole, &second, right.span);
                self.refuse_last_slash(&second.expr, Compared::Whole, &first, left.span);
                self.comparison(comparison, sides, span);
                Type::Bool
            }
        };
        Typed { expr: Expr::Binary(operator, Box::new(first.expr), Box::new(second.expr)), ty }
    }

    fn side<'t>(&self, value: &'t Typed, span: Span) -> Side<'t> {
        let ty = &value.ty;
        let is_absent =
            (ty.is_optional() && *ty.required() == Type::Never) || value.expr == Expr::Constant(Constant::Null);
        let is_settled = self.frame.present.contains(&value.expr)
            || matches!(value.expr, Expr::Local(slot) if self.frame.settled.contains(&slot) && !ty.is_optional());
        let may_be_absent = match &value.expr {
            _ if self.frame.is_rehearsal() => ty.is_optional(),
            Expr::Binary(Operator::OrElse, _, default) if matches!(&**default, Expr::Constant(it) if is_present(it)) => {
                false
            }
            _ if is_settled => *ty.required() != Type::Json && holds_absence(ty.required()),
            _ => holds_absence(ty),
        };
        Side { ty, span, is_absent, may_be_absent }
    }

    /// Reports handling for a `none` that cannot occur. A routine's other callers may need it.
    pub(super) fn expect_optional(&mut self, ty: &Type, span: Span, help: &str) {
        if !matches!(ty, Type::Optional(_) | Type::Json | Type::Never) && self.frame.running.is_empty() {
            self.report(Code::NeverNone, span, "this is never `none`", help);
        }
    }

    fn or_else(&mut self, [left, right]: [Side<'_>; 2], is_null: bool) -> Type {
        self.expect_optional(left.ty, left.span, "remove the `??` and what follows it");
        let present = left.ty.required();
        match self.join(present, right.ty) {
            _ if *left.ty == Type::Never => Type::Never,
            Some(ty) => ty,
            // `json` would forget that this is secret.
            None if is_null => left.ty.clone(),
            None => self.no_common_type(present, right.ty, right.span),
        }
    }

    fn all_present(&mut self, sides: [Side<'_>; 2]) -> bool {
        let absent = sides.into_iter().find(|side| side.ty.is_optional());
        if let Some(side) = absent {
            self.report(Code::MaybeNone, side.span, "this may be `none`, so it cannot be ordered or added", UNWRAP);
        }
        absent.is_none()
    }

    /// Both types, where in a test `json` takes the type of the other side.
    fn settled<'t>(&self, [left, right]: [Side<'t>; 2]) -> (&'t Type, &'t Type) {
        match (left.ty, right.ty) {
            (Type::Json, Type::Json) if self.frame.is_rehearsal() => (&Type::Int, &Type::Int),
            (Type::Json, other) | (other, Type::Json) if self.frame.is_rehearsal() => (other, other),
            both => both,
        }
    }

    fn arithmetic(&mut self, operator: Operator, sides: [Side<'_>; 2], span: Span) -> Type {
        if !self.all_present(sides) {
            return Type::Never;
        }
        let adds = operator == Operator::Add;
        match self.settled(sides) {
            (Type::Never, _) | (_, Type::Never) => Type::Never,
            (Type::Int, Type::Int) => Type::Int,
            (Type::Duration, Type::Duration) => Type::Duration,
            (Type::Time, Type::Duration) => Type::Time,
            (Type::Duration, Type::Time) if adds => Type::Time,
            (Type::Time, Type::Time) if !adds => Type::Duration,
            (left @ Type::List(_), right @ Type::List(_)) if adds => self.either(left, right, span),
            (left, right) => {
                let message = format!("`{}` does not take `{left}` and `{right}`", if adds { "+" } else { "-" });
                let help = if is_text(left) {
                    "join text by insertion: `\"{a}{b}\"`"
                } else {
                    "use two numbers, two durations, or a time and a duration"
                };
                self.report(Code::TypeMismatch, span, message, help);
                Type::Never
            }
        }
    }

    fn comparison(&mut self, operator: Operator, sides: [Side<'_>; 2], span: Span) {
        let [left, right] = sides;
        let is_equality = matches!(operator, Operator::Equal | Operator::NotEqual);
        if is_equality && (left.is_absent || right.is_absent) {
            let other = if left.is_absent { right } else { left };
            return self.expect_optional(other.ty, other.span, "remove the comparison");
        }
        // The engine compares two secrets in constant time, and that tells nothing more of either.
        let are_secrets = is_equality && sides.iter().all(|side| *side.ty.required() == Type::Secret);
        let mut is_unfit =
            |side: &Side<'_>| *side.ty == Type::Never || self.leaks(side.ty, Sink::Calculation, side.span);
        if !are_secrets && sides.iter().any(&mut is_unfit) {
            return;
        }
        // `none` is in no list, but a list or object that holds it can be.
        let is_nested = operator == Operator::In && matches!(left.ty.required(), Type::List(_) | Type::Object(_));
        if (is_equality || is_nested) && left.may_be_absent && right.may_be_absent {
            let message = "both sides may be `none`, and two absent values would be equal";
            return self.report(Code::OptionalComparison, span, message, BOTH_ABSENT);
        }
        if is_equality {
            self.refuse_open_guard(operator == Operator::NotEqual, sides);
            self.comparable(left, right, span);
        } else if operator == Operator::In {
            let item = self.item_type(right.ty, right.span);
            if right.ty.is_optional() {
                return self.report(Code::MaybeNone, right.span, "this list may be `none`", "write `(LIST ?? [])`");
            }
            self.refuse_open_guard(false, sides);
            self.comparable(left, Side { ty: &item, ..right }, span);
        } else if self.all_present(sides) {
            let (left, right) = self.settled(sides);
            if left != right || !matches!(left, Type::Int | Type::Duration | Type::Time) {
                let help = "order two numbers, two durations or two times";
                self.report(Code::TypeMismatch, span, format!("`{left}` and `{right}` have no order"), help);
            }
        }
    }

    /// Nothing may hold, and no guard pass, merely because a value is absent.
    fn refuse_open_guard(&mut self, result_when_absent: bool, sides: [Side<'_>; 2]) {
        let Some(side) = sides.into_iter().find(|side| side.may_be_absent) else { return };
        let message = if self.frame.guard == Some(result_when_absent) {
            "this guard would pass whenever this is `none`"
        } else if result_when_absent && !self.frame.is_rehearsal() {
            "this `!=` would hold whenever this is `none`"
        } else {
            return;
        };
        self.report(
            Code::OptionalComparison,
            side.span,
            message,
            "put `VALUE != none and` before it, or say with `??` what an absent value means",
        );
    }

    /// Reports two values that could never be equal.
    fn comparable(&mut self, left: Side<'_>, right: Side<'_>, span: Span) {
        let (first, second) = (left.ty.required(), right.ty.required());
        let can_meet = match (first, second) {
            (Type::Never | Type::Json, _) | (_, Type::Never | Type::Json) => true,
            // A routine is checked with each caller's own literals.
            (Type::OneOf(_), Type::OneOf(_)) if !self.frame.running.is_empty() || self.frame.is_rehearsal() => true,
            (Type::OneOf(ours), Type::OneOf(theirs)) if ours.iter().any(|choice| theirs.contains(choice)) => true,
            (Type::OneOf(_), _) | (_, Type::OneOf(_)) if is_text(first) && is_text(second) => {
                let is_literal = |ty: &Type| matches!(ty, Type::OneOf(choices) if choices.len() == 1);
                if is_literal(second) || !matches!(first, Type::OneOf(_)) {
                    self.expect_fit(second, first, right.span);
                } else {
                    self.expect_fit(first, second, left.span);
                }
                return;
            }
            (Type::List(ours), Type::List(theirs)) => {
                return self.comparable(Side { ty: ours, ..left }, Side { ty: theirs, ..right }, span);
            }
            _ if GrantKind::of(first).is_some() && GrantKind::of(second).is_some() => first == second,
            _ => self.join(first, second).is_some(),
        };
        if !can_meet {
            let message = format!("`{first}` and `{second}` can never be equal");
            self.report(Code::TypeMismatch, span, message, "compare values of one type");
        }
    }
}
