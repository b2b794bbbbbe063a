//! Blocks and statements.

use super::Checker;
use super::frame::{Place, Progress};
use super::headers::Direction;
use super::typing::{Sink, is_text};
use crate::checked::{Action, Block, Expr, Fallback, Raise, Statement};
use crate::code::Code;
use crate::syntax::ast::{self, ExprKind, StatementKind};
use crate::{Constant, Span, Type};

/// A checked action.
pub(super) struct Outcome {
    pub action: Action,
    pub ty: Type,
    /// Whether it is a step, other than one that only lists.
    pub may_refuse: bool,
    /// Whether it shows who the caller is, once it has given a value.
    pub proves: bool,
}

impl Outcome {
    pub(super) fn new(action: Action, ty: Type) -> Self {
        Self { action, ty, may_refuse: false, proves: false }
    }

    pub(super) fn without_value(action: Action) -> Self {
        Self::new(action, Type::Never.optional())
    }

    pub(super) fn faulty() -> Self {
        Self::new(Action::Value(Expr::Constant(Constant::None)), Type::Never)
    }
}

const CHECK_LENGTH: &str = "name it with `let`, then write `require length(NAME) > 0 else CODE`";

fn gives_a_value(fallback: &ast::Fallback) -> bool {
    let ast::Fallback::Block(block) = fallback else { return false };
    matches!(block.value.last(), Some(last) if matches!(last.value, StatementKind::Action { .. }))
}

impl<'a> Checker<'a> {
    /// A block with names of its own. `is_used` says whether anything takes its value.
    pub(super) fn block(&mut self, written: &'a ast::Block, is_used: bool) -> (Block, Type) {
        let outer = self.frame.enter();
        let checked = self.statements(written.value.iter(), is_used);
        self.frame.leave(outer);
        checked
    }

    pub(super) fn statements(
        &mut self,
        written: impl ExactSizeIterator<Item = &'a ast::Statement>,
        is_used: bool,
    ) -> (Block, Type) {
        let (count, own) = (written.len(), self.frame.locals.len());
        let mut block = Block::new();
        let mut ty = Type::Never.optional();
        for (position, statement) in written.enumerate() {
            if self.frame.progress.ended {
                let help = "the flow has already ended with `reply` or `fail`";
                self.report(Code::Unreachable, statement.span, "this statement can never run", help);
                break;
            }
            if !self.descend(statement.span) {
                return (block, Type::Never);
            }
            let outcome = self.statement(statement, is_used && position + 1 == count);
            self.depth -= 1;
            let slot = match &statement.value {
                StatementKind::Action { name: Some(name), fallback, .. } => {
                    let slot = self.bind(name, outcome.ty.clone());
                    if let Action::Value(value) = &outcome.action {
                        self.note_path(slot, value);
                    }
                    if matches!(fallback.as_deref(), Some(ast::Fallback::Raise(_))) {
                        self.frame.settled.insert(slot);
                    }
                    Some(slot)
                }
                _ => None,
            };
            ty = outcome.ty;
            block.push(Statement { slot, action: outcome.action, span: statement.span });
        }
        self.refuse_unread_conditions(own);
        (block, if self.frame.progress.ended { Type::Never } else { ty })
    }

    /// `let is_admin = user.admin else forbidden` passes for a check, but lets `false` through.
    pub(super) fn refuse_unread_conditions(&mut self, first_local: usize) {
        // Another fault may have hidden the use.
        if self.frame.is_rehearsal() || self.diagnostics.reports() > 0 {
            return;
        }
        let mut own = self.frame.locals.iter().skip(first_local);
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

    fn statement(&mut self, written: &'a ast::Statement, is_used: bool) -> Outcome {
        match &written.value {
            StatementKind::Action { name, value, fallback } => {
                self.action_statement(value, fallback.as_deref(), is_used || name.is_some())
            }
            _ if !self.is_in_place(written) => Outcome::faulty(),
            StatementKind::Repeat(count, block) => self.repeat(count, block),
            other => self.simple_action(other).map_or_else(Outcome::faulty, Outcome::without_value),
        }
    }

    fn is_in_place(&mut self, written: &ast::Statement) -> bool {
        let (word, home) = match written.value {
            StatementKind::Action { .. } => return true,
            StatementKind::Allow(_) => ("allow", None),
            StatementKind::Limit(_) => ("limit", None),
            StatementKind::Body(_) => ("body", None),
            StatementKind::Require(..) => ("require", Some(Place::Endpoint)),
            StatementKind::Fail(_) => ("fail", Some(Place::Endpoint)),
            StatementKind::Log(_) => ("log", Some(Place::Endpoint)),
            StatementKind::Reply(_) => ("reply", Some(Place::Endpoint)),
            StatementKind::Expect(_) => ("expect", Some(Place::Test)),
            StatementKind::Advance(_) => ("advance", Some(Place::Test)),
            StatementKind::Repeat(..) => ("repeat", Some(Place::Test)),
            StatementKind::Export(..) => ("export", Some(Place::Sandbox)),
            StatementKind::Example(_) => ("example", Some(Place::Sandbox)),
        };
        let help = match home {
            Some(home) if home == self.frame.place => return true,
            Some(Place::Test) => "it belongs in a `test`",
            Some(Place::Sandbox) => "it belongs in the `sandbox`",
            Some(_) => "it belongs in a `flow`",
            None => "it belongs at the top of a route or flow, outside any block",
        };
        self.report(Code::Misplaced, written.span, format!("`{word}` cannot stand here"), help);
        false
    }

    fn simple_action(&mut self, written: &'a StatementKind) -> Option<Action> {
        Some(match written {
            StatementKind::Require(condition, raise) => Action::Require(self.guard(condition), self.raise(raise)),
            StatementKind::Fail(raise) => {
                self.frame.progress.ended = true;
                Action::Fail(self.raise(raise))
            }
            StatementKind::Log(entries) => Action::Log(self.log_fields(entries)),
            StatementKind::Reply(reply) => self.reply(reply),
            StatementKind::Expect(condition) => Action::Expect(self.expect(condition, &Type::Bool)),
            StatementKind::Advance(length) => Action::Advance(self.expect(length, &Type::Duration)),
            StatementKind::Export(name, value) => self.export(name, value),
            StatementKind::Example(request) => Action::Example(self.request(request)),
            _ => return None,
        })
    }

    /// What may follow `let NAME =` or `if let NAME =`.
    pub(super) fn action(&mut self, written: &'a ast::Expr, is_used: bool) -> Outcome {
        match &written.value {
            ExprKind::Step(step) if step.verb.value == "run" => self.run(step, is_used),
            ExprKind::Step(step) => {
                if step.verb.value == "list" && !is_used {
                    self.report(Code::Misplaced, written.span, "nothing uses this list", CHECK_LENGTH);
                }
                self.step(step)
            }
            ExprKind::Request(request) => self.send(request, written.span),
            ExprKind::If(branch) => self.if_statement(branch, is_used),
            ExprKind::Match(selection) => self.match_statement(selection, written.span, is_used),
            _ => self.value(written, is_used),
        }
    }

    fn value(&mut self, written: &'a ast::Expr, is_used: bool) -> Outcome {
        let value = self.expr(written);
        // Most often a check that lacks its keyword, and so would check nothing.
        if !is_used && value.ty != Type::Never && self.frame.running.is_empty()
            || !is_used && *value.ty.required() == Type::Bool
        {
            let help = match (value.ty.required(), self.frame.place) {
                (Type::Bool, Place::Endpoint) => "to check it, write `require CONDITION else CODE`",
                (Type::Bool, Place::Test) => "to check it, write `expect CONDITION`",
                _ => "name it with `let`, or remove it",
            };
            self.report(Code::Misplaced, written.span, "nothing uses this value", help);
        }
        Outcome::new(Action::Value(value.expr), value.ty)
    }

    fn action_statement(
        &mut self,
        value: &'a ast::Expr,
        fallback: Option<&'a ast::Fallback>,
        is_used: bool,
    ) -> Outcome {
        let outcome = self.action(value, is_used || fallback.is_some());
        match fallback {
            Some(fallback) => self.fall_back(outcome, fallback, value.span, is_used),
            None => {
                self.frame.progress.proved |= outcome.proves && !outcome.ty.is_optional();
                outcome
            }
        }
    }

    /// Reports `else` or `if let` on something that always has a value. `is_default` is for an `else` that gives one.
    pub(super) fn expect_fallible(&mut self, outcome: &Outcome, span: Span, is_default: bool) {
        // A routine's other callers may give a list that is optional.
        let serves_others = is_default && matches!(outcome.action, Action::Value(_)) && !self.frame.running.is_empty();
        if outcome.ty == Type::Bool && !outcome.may_refuse {
            // Even in a routine, `CONDITION else CODE` must not pass for a check.
            let help = "to test a condition, use `require CONDITION else CODE` or `if`";
            self.report(Code::NeverNone, span, "this is never `none`, even when it is false", help);
        } else if matches!(outcome.ty, Type::List(_)) && !outcome.may_refuse && !serves_others {
            self.report(Code::NeverNone, span, "this list is never `none`, even when it is empty", CHECK_LENGTH);
        } else if !outcome.may_refuse {
            self.expect_optional(&outcome.ty, span, "use a plain `let`");
        }
    }

    fn fall_back(&mut self, tried: Outcome, fallback: &'a ast::Fallback, span: Span, is_used: bool) -> Outcome {
        self.expect_fallible(&tried, span, is_used && gives_a_value(fallback));
        if !is_used && !tried.may_refuse && tried.ty.is_optional() && matches!(tried.ty.required(), Type::List(_)) {
            self.report(Code::Misplaced, span, "this `else` would not run when the list is empty", CHECK_LENGTH);
        }
        if !is_used && !tried.may_refuse && (tried.ty == Type::Bool.optional() || *tried.ty.required() == Type::Json) {
            let help = "write `require VALUE == true else CODE`, or `require VALUE != none else CODE`";
            self.report(Code::Misplaced, span, "this `else` would not run when the condition is false", help);
        }
        let before = self.frame.progress;
        let succeeded = Progress { proved: before.proved || tried.proves, ..before };
        let mut ty = tried.ty.required().clone();
        let fallback = match fallback {
            ast::Fallback::Raise(raise) => {
                self.frame.progress = succeeded;
                Fallback::Raise(self.raise(raise))
            }
            ast::Fallback::Block(written) => {
                let (block, other) = self.block(written, is_used);
                self.frame.progress = succeeded.or(self.frame.progress);
                if is_used && tried.ty != Type::Never {
                    ty = self.either(&ty, &other, written.span);
                }
                Fallback::Block(block)
            }
        };
        Outcome::new(Action::Else(Box::new(tried.action), fallback), ty)
    }

    fn raise(&mut self, written: &'a ast::Raise) -> Raise {
        let error = self.error(&written.error).unwrap_or_default();
        Raise { error, details: written.details.as_ref().map(|details| self.outgoing(details, Sink::ErrorBody).expr) }
    }

    fn reply(&mut self, written: &'a ast::Reply) -> Action {
        let given = written.status.as_ref();
        let status = given.and_then(|status| self.in_range("a reply's status", status, 200, 399)).unwrap_or(200);
        let body = written.body.as_ref().map(|body| {
            if matches!(status, 204 | 205 | 304) {
                let message = format!("a reply with status {status} has no body");
                self.report(Code::Misplaced, body.span, message, "remove the body, or use status 200");
            }
            self.outgoing(body, Sink::Reply)
        });
        let is_text =
            body.as_ref().map(|body| body.ty.required()).is_some_and(|ty| is_text(ty) || *ty == Type::Credential);
        let headers = self.headers(&written.headers, Direction::Reply);
        self.frame.progress.ended = true;
        Action::Reply { status, body: body.map(|body| body.expr), is_text, headers }
    }
}
