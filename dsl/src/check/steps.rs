//! Steps and their arguments.

use super::Checker;
use super::statements::Outcome;
use crate::checked::{Action, ComponentId, Expr, Operator};
use crate::code::Code;
use crate::syntax::ast::{self, Entries, ExprKind};
use crate::{Constant, Effect, Field, Span, StepSpec, Type, suggest};

impl<'a> Checker<'a> {
    pub(super) fn step(&mut self, written: &'a ast::Step) -> Outcome {
        let span = Span { end: written.target.span.end, ..written.verb.span };
        let Some((component, step, spec)) = self.find_step(written) else {
            // It may have been meant as the proof, or as a misspelt `reply`.
            self.frame.progress.proved = true;
            self.frame.lost_track = true;
            return Outcome::faulty();
        };
        let title = format!("`{} {}`", spec.verb, written.target.value);
        if spec.rehearsal_only && !self.frame.is_rehearsal() {
            let message = format!("{title} is only for tests and the sandbox");
            self.report(Code::Misplaced, span, message, "move it to a `test` or the `sandbox`");
        } else if spec.effect == Effect::Issues && !self.frame.is_rehearsal() && !self.frame.progress.proved {
            let message = format!("{title} can be reached with no proof of identity");
            let help = "name a surface on every `allow` line, or first verify someone on every path to here";
            self.report(Code::NoProof, span, message, help);
        }
        let arguments = self.arguments(&written.arguments, &spec.parameters, Some(&spec), span);
        for (name, maximum) in &spec.maximums {
            if let Some((_, value)) = written.arguments.iter().find(|(key, _)| key.value == *name)
                && let ExprKind::Constant(constant) = &value.value
            {
                self.at_most(name, constant, maximum, value.span);
            }
        }
        Outcome {
            action: Action::Step { component, step, arguments },
            ty: self.seen_here(&spec.output),
            may_refuse: !(spec.reasons.is_empty() && matches!(spec.output, Type::List(_))),
            proves: spec.effect == Effect::Proves,
        }
    }

    fn find_step(&mut self, written: &ast::Step) -> Option<(ComponentId, usize, StepSpec)> {
        let (verb, target) = (&written.verb.value, &written.target.value);
        let Some(&id) = self.components.get(target.as_str()) else {
            if self.routines.contains_key(target.as_str()) {
                let message = format!("`{target}` is a routine");
                self.report(Code::UnknownStep, written.verb.span, message, format!("write `run {target}`"));
            } else {
                let known = self.component_names(|_| true);
                self.unknown(Code::UnknownName, "surface, service or model", &written.target, &known);
            }
            return None;
        };
        let steps = &self.policy.components.get(id).filter(|_| !self.broken.contains(&id))?.interface.steps;
        if let Some((position, spec)) = steps.iter().enumerate().find(|(_, spec)| spec.verb == verb) {
            return Some((id, position, spec.clone()));
        }
        let help = suggest::or_list(verb, steps.iter().map(|spec| spec.verb));
        self.report(Code::UnknownStep, written.verb.span, format!("`{target}` has no step `{verb}`"), help);
        None
    }

    /// One value for each parameter, in their order. Without a step, they are the fields of an object.
    fn arguments(
        &mut self,
        entries: &'a Entries,
        parameters: &[Field],
        step: Option<&StepSpec>,
        span: Span,
    ) -> Vec<Expr> {
        let is_nested = step.is_none();
        let limiting = step.filter(|_| !self.frame.is_rehearsal()).map_or(&[][..], |step| &step.limiting);
        let given = self.match_up(entries, parameters, if is_nested { "field" } else { "argument" }, span);
        let mut arguments = Vec::new();
        for (parameter, value) in parameters.iter().zip(given) {
            let want = self.seen_here(&parameter.ty);
            arguments.push(match (value, &parameter.default) {
                (None, default) => Expr::Constant(default.clone().unwrap_or(Constant::None)),
                (Some(value), _) if limiting.contains(&parameter.name) => self.limiting_argument(value, &want),
                // The engine puts in the defaults of a step's own parameters, but not those within an object.
                (Some(value), Some(_)) if !is_nested => self.argument(value, &want.optional()),
                (Some(value), _) => self.argument(value, &want),
            });
        }
        arguments
    }

    /// An argument whose absence lifts a limit. Only `VALUE ?? none` shows that the writer meant that.
    fn limiting_argument(&mut self, written: &'a ast::Expr, want: &Type) -> Expr {
        if matches!(written.value, ExprKind::Object(_) | ExprKind::List(_)) {
            return self.argument(written, want.required());
        }
        let is_meant = matches!(&written.value, ExprKind::Binary(Operator::OrElse, _, fallback)
            if matches!(fallback.value, ExprKind::Constant(Constant::None)));
        let value = self.expr(written);
        if value.ty.is_optional() && !is_meant {
            let message = "this may be `none`, which would be the same as leaving the argument out";
            let help = "settle it first with `else` or `if let`, or add `?? none` if you mean that";
            self.report(Code::MaybeNone, written.span, message, help);
        } else {
            self.expect_fit(&value.ty, &want.clone().optional(), written.span);
        }
        value.expr
    }

    /// Objects written in place are completed and put in order, as a step's own arguments are.
    fn argument(&mut self, written: &'a ast::Expr, want: &Type) -> Expr {
        match (&written.value, want.required()) {
            (ExprKind::Object(entries), Type::Object(fields)) => {
                let values = self.arguments(entries, fields, None, written.span);
                Expr::Object(fields.iter().map(|field| field.name.clone()).zip(values).collect())
            }
            (ExprKind::Object(entries), Type::Map(value)) => {
                self.distinct("key", entries.iter().map(|(key, _)| key));
                Expr::Object(
                    entries.iter().map(|(key, each)| (key.value.clone(), self.argument(each, value))).collect(),
                )
            }
            (ExprKind::List(items), Type::List(item)) => {
                Expr::List(items.iter().map(|each| self.argument(each, item)).collect())
            }
            _ => self.expect(written, want),
        }
    }
}
