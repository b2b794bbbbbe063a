//! Safety rule: code that looks like a check must be one.
//!
//! `else` and `if let` catch `none` and failed steps. They do not catch `false` or an empty list,
//! so `user.admin else forbidden` would let every user through. `typing/flow` calls this file for
//! each `else` and `if let`, and at the end of each block.

use crate::check::checker::Checker;
use crate::check::typing::flow::CheckedAction;
use crate::checked::Action;
use crate::code::Code;
use crate::{Span, Type};

pub(crate) const CHECK_LENGTH_HELP: &str = "name it with `let`, then write `require length(NAME) > 0 else CODE`";

impl Checker<'_> {
    /// Reports a `bool`, `json` or list that is bound and never read, among the locals from
    /// `first_local` on. `let is_admin = user.admin else forbidden` looks like a check, but it lets
    /// `false` through.
    pub(crate) fn check_unread_conditions(&mut self, first_local: usize) {
        // Another error may have stopped the checker before it reached the use.
        if self.scope.in_test_or_sandbox() || self.diagnostics.report_count() > 0 {
            return;
        }
        let mut own = self.scope.locals.iter().skip(first_local);
        let is_condition = |ty: &Type| matches!(ty.required(), Type::Bool | Type::Json | Type::List(_));
        if let Some(unread) = own.find(|local| is_condition(&local.ty) && !local.is_read.get()) {
            let (failing, help) = match unread.ty.required() {
                Type::List(_) => {
                    ("empty", "write `require length(VALUE) > 0 else CODE`, or `require VALUE != none else CODE`")
                }
                _ => ("false", "write `require VALUE == true else CODE`, or `require VALUE != none else CODE`"),
            };
            let message = format!("nothing reads `{}`, so it makes no difference if it is {failing}", unread.name);
            self.report(Code::Misplaced, unread.span, message, help);
        }
    }

    /// Reports `else` or `if let` on an action that always has a value. `is_default` says that the
    /// `else` supplies a default value.
    pub(crate) fn expect_fallible(&mut self, outcome: &CheckedAction, span: Span, is_default: bool) {
        // Another `run` of this routine may pass an optional list, which needs the default.
        let may_be_optional_elsewhere =
            is_default && matches!(outcome.action, Action::Value(_)) && !self.scope.routine_stack.is_empty();
        if outcome.ty == Type::Bool && !outcome.may_fail {
            // Routines are not exempt here, because `CONDITION else CODE` looks like a check.
            let help = "to test a condition, use `require CONDITION else CODE` or `if`";
            self.report(Code::NeverNone, span, "this is never `none`, even when it is false", help);
        } else if matches!(outcome.ty, Type::List(_)) && !outcome.may_fail && !may_be_optional_elsewhere {
            self.report(Code::NeverNone, span, "this list is never `none`, even when it is empty", CHECK_LENGTH_HELP);
        } else if !outcome.may_fail {
            self.expect_optional(&outcome.ty, span, "use a plain `let`");
        }
    }
}
