//! `if` and `match`, as statements and within expressions.

use std::collections::HashSet;

use super::Checker;
use super::frame::Progress;
use super::last_slash::Compared;
use super::statements::Outcome;
use super::typing::{Sink, Typed, is_scalar, is_text};
use crate::checked::{Action, Block, Expr, GrantKind};
use crate::code::Code;
use crate::syntax::ast::{self, StatementKind};
use crate::{Constant, Span, Type};

impl<'a> Checker<'a> {
    pub(super) fn if_statement(&mut self, written: &'a ast::If, is_used: bool) -> Outcome {
        let span = written.condition.span;
        let condition = match written.binding {
            Some(_) => self.action(&written.condition, true),
            None => Outcome::new(Action::Value(self.expect(&written.condition, &Type::Bool)), Type::Bool),
        };
        let before = self.frame.progress;
        self.frame.progress.proved |= condition.proves;
        let outer = self.frame.enter();
        let binding = written.binding.as_ref().map(|name| {
            self.expect_fallible(&condition, span, false);
            let slot = self.bind(name, condition.ty.required().clone());
            self.frame.settled.insert(slot);
            slot
        });
        let (then, first) = self.block(&written.then, is_used);
        self.refuse_unread_conditions(self.frame.block_start);
        self.frame.leave(outer);
        let after_then = std::mem::replace(&mut self.frame.progress, before);
        let (otherwise, second) = match &written.otherwise {
            Some(block) => self.block(block, is_used),
            None => (Block::new(), Type::Never.optional()),
        };
        self.frame.progress = after_then.or(self.frame.progress);
        let span = written.otherwise.as_ref().map_or(span, |block| block.span);
        let ty = if is_used { self.either(&first, &second, span) } else { Type::Never.optional() };
        Outcome::new(Action::If { condition: Box::new(condition.action), binding, then, otherwise }, ty)
    }

    pub(super) fn match_statement(&mut self, written: &'a ast::Match, span: Span, is_used: bool) -> Outcome {
        let (subject, patterns) = self.patterns(written, span);
        let before = self.frame.progress;
        let mut after = Progress { ended: !written.arms.is_empty(), ..before };
        let (mut arms, mut otherwise, mut ty) = (Vec::new(), Block::new(), Type::Never);
        for (arm, patterns) in written.arms.iter().zip(patterns) {
            self.frame.progress = before;
            let (block, given) = self.block(&arm.block, is_used);
            after = after.or(self.frame.progress);
            if is_used {
                ty = self.either(&ty, &given, arm.block.span);
            }
            if patterns.is_empty() { otherwise = block } else { arms.push((patterns, block)) }
        }
        self.frame.progress = after;
        Outcome::new(Action::Match { subject, arms, otherwise }, ty)
    }

    pub(super) fn if_expr(&mut self, written: &'a ast::If, span: Span) -> Typed {
        if written.binding.is_some() {
            let help = "give it a line of its own, with `let NAME = if let ...`";
            self.report(Code::Misplaced, span, "`if let` cannot be part of an expression", help);
            return Typed::faulty();
        }
        // Neither result of the condition is in itself a pass.
        let guard = self.frame.guard.take();
        let condition = self.expect(&written.condition, &Type::Bool);
        self.frame.guard = guard;
        let then = self.lone_value(&written.then);
        let otherwise = match &written.otherwise {
            Some(block) => self.lone_value(block),
            None => Typed { expr: Expr::Constant(Constant::None), ty: Type::Never.optional() },
        };
        let ty = self.either(&then.ty, &otherwise.ty, span);
        Typed { expr: Expr::If(Box::new(condition), Box::new(then.expr), Box::new(otherwise.expr)), ty }
    }

    pub(super) fn match_expr(&mut self, written: &'a ast::Match, span: Span) -> Typed {
        let (subject, patterns) = self.patterns(written, span);
        let (mut arms, mut otherwise, mut ty) = (Vec::new(), Expr::Constant(Constant::None), Type::Never);
        for (arm, patterns) in written.arms.iter().zip(patterns) {
            let value = self.lone_value(&arm.block);
            ty = self.either(&ty, &value.ty, arm.block.span);
            if patterns.is_empty() { otherwise = value.expr } else { arms.push((patterns, value.expr)) }
        }
        Typed { expr: Expr::Match(Box::new(subject), arms, Box::new(otherwise)), ty }
    }

    fn lone_value(&mut self, block: &'a ast::Block) -> Typed {
        if let [ast::Statement { value: StatementKind::Action { name: None, value, fallback: None }, .. }] =
            &*block.value
        {
            return self.expr(value);
        }
        let help = "to use statements, give the whole branch a line of its own, with `let NAME = ...`";
        self.report(Code::Misplaced, block.span, "within an expression, a branch holds one value", help);
        Typed::faulty()
    }

    /// The subject, and each arm's values: none for `else`.
    fn patterns(&mut self, written: &'a ast::Match, span: Span) -> (Expr, Vec<Vec<Constant>>) {
        let before = self.diagnostics.reports();
        let Typed { expr, mut ty } = self.outgoing(&written.subject, Sink::Calculation);
        if !is_scalar(ty.required()) && *ty.required() != Type::Json {
            let help = "match on a string, number or bool";
            self.report(Code::TypeMismatch, written.subject.span, format!("`{ty}` cannot be matched"), help);
            ty = Type::Never;
        }
        // A routine is checked with each caller's own literals, and its arms serve them all.
        let is_shared = !self.frame.running.is_empty();
        let want = match ty.required() {
            Type::Never => Type::Never,
            Type::OneOf(_) if is_shared => Type::String.optional(),
            _ if is_shared => ty.clone().optional(),
            _ => ty.clone(),
        };
        let mut seen: HashSet<String> = HashSet::new();
        let mut has_else = false;
        let mut all = Vec::new();
        for arm in &written.arms {
            if has_else {
                self.report(Code::Unreachable, arm.span, "this arm can never run", "make `else` the last arm");
            }
            has_else |= arm.patterns.is_empty();
            let mut values = Vec::new();
            for pattern in &arm.patterns {
                let before = self.diagnostics.reports();
                let value = self.pattern(pattern, &want);
                if !seen.insert(spelling(&value)) && want != Type::Never && self.diagnostics.reports() == before {
                    self.report(Code::Unreachable, pattern.span, "an earlier arm takes this value", "remove one");
                }
                self.refuse_last_slash(
                    &expr,
                    Compared::Whole,
                    &Typed { expr: Expr::Constant(value.clone()), ty: Type::Never },
                    pattern.span,
                );
                values.push(value);
            }
            all.push(values);
        }
        if !has_else && ty != Type::Never && self.diagnostics.reports() == before {
            self.expect_covered(&ty, &seen, span);
        }
        (expr, all)
    }

    fn pattern(&mut self, written: &ast::Literal, want: &Type) -> Constant {
        let value = self.constant(written, want);
        if matches!(value, Constant::Setting(_) | Constant::List(_) | Constant::Object(_)) {
            let help = "compare with `if` and `==` instead";
            self.report(Code::TypeMismatch, written.span, "an arm takes a string, number, bool or `none`", help);
        }
        value
    }

    fn expect_covered(&mut self, ty: &Type, seen: &HashSet<String>, span: Span) {
        let values: Option<Vec<Constant>> = match ty.required() {
            Type::Never => Some(Vec::new()),
            Type::Bool => Some(vec![Constant::Bool(true), Constant::Bool(false)]),
            Type::OneOf(choices) => Some(choices.iter().map(|choice| choice.as_str().into()).collect()),
            other => GrantKind::of(other).map(|kind| self.grant_names(Some(kind)).map(Constant::from).collect()),
        };
        let uncovered = match values {
            None => format!("every other {}", if is_text(ty.required()) { "string" } else { "value" }),
            Some(values) => {
                let values = values.into_iter().chain(ty.is_optional().then_some(Constant::None));
                let Some(value) = values.map(|value| spelling(&value)).find(|value| !seen.contains(value)) else {
                    return;
                };
                format!("`{value}`")
            }
        };
        let message = format!("this `match` has no arm for {uncovered}");
        self.report(Code::IncompleteMatch, span, message, "add one, or a last `else -> ...`");
    }
}

fn spelling(value: &Constant) -> String {
    match value {
        Constant::None => "none".to_owned(),
        Constant::Bool(value) => value.to_string(),
        Constant::String(text) => format!("{text:?}"),
        other => format!("{other:?}"),
    }
}
