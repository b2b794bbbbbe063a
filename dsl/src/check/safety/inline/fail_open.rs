//! Safety rule: a condition must not become true merely because a value is missing.
//!
//! For example, `when header("X-Env") != "prod"` would allow every client that omits the header,
//! and `user.org == query.org` would be true when both are absent. `typing/expr/operators.rs`
//! applies this rule to `==`, `!=` and `in`.

use crate::check::checker::Checker;
use crate::check::typing::expr::operators::Operand;
use crate::checked::Operator;
use crate::code::Code;
use crate::{Span, Type};

const BOTH_ABSENT_HELP: &str = "write `A != none and A == B`, or name one first with `let NAME = VALUE else CODE`";

impl Checker<'_> {
    /// Reports a comparison with an optional side, if a missing value would let the request through
    /// or would make a `!=` true. `result_when_absent` is the comparison's result when one side is
    /// `none`.
    pub(crate) fn check_fail_open_condition(&mut self, result_when_absent: bool, sides: [Operand<'_>; 2]) {
        let Some(side) = sides.into_iter().find(|side| side.may_contain_none) else { return };
        let message = if self.scope.allowing_result == Some(result_when_absent) {
            "this guard would pass whenever this is `none`"
        } else if result_when_absent && !self.scope.in_test_or_sandbox() {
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

    /// Reports a comparison in which both sides may be `none`, and so could be equal by both being
    /// absent. Returns true if it reported one.
    pub(crate) fn report_two_optionals(
        &mut self,
        operator: Operator,
        [left, right]: [Operand<'_>; 2],
        span: Span,
    ) -> bool {
        let is_equality = matches!(operator, Operator::Equal | Operator::NotEqual);
        // `none in LIST` is always false, but a list or object that contains `none` can equal an
        // item of the list.
        let is_nested = operator == Operator::In && matches!(left.ty.required(), Type::List(_) | Type::Object(_));
        if (is_equality || is_nested) && left.may_contain_none && right.may_contain_none {
            let message = "both sides may be `none`, and two absent values would be equal";
            self.report(Code::OptionalComparison, span, message, BOTH_ABSENT_HELP);
            return true;
        }
        false
    }
}
