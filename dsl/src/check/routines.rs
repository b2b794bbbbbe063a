//! Routines, which are written out and checked afresh wherever they are run.

use super::Checker;
use super::statements::Outcome;
use super::typing::Typed;
use crate::checked::{Action, Block, Statement};
use crate::code::Code;
use crate::syntax::ast;
use crate::{Field, Span, Type};

impl<'a> Checker<'a> {
    pub(super) fn declare_routines(&mut self) {
        let routines = &self.file.routines;
        self.distinct("routine", routines.iter().map(|routine| &routine.name));
        for routine in routines {
            self.distinct("name", &routine.parameters);
            self.routines.entry(&routine.name.value).or_insert(routine);
        }
    }

    pub(super) fn refuse_unused_routines(&mut self) {
        // Another fault may have hidden the `run`.
        if self.diagnostics.reports() > 0 {
            return;
        }
        for ast::Routine { name, .. } in &self.file.routines {
            if !self.used_routines.contains(name.value.as_str()) {
                let help = "a routine is checked where it is run, so run it or remove it";
                self.report(Code::UnusedRoutine, name.span, format!("nothing runs `{}`", name.value), help);
            }
        }
    }

    pub(super) fn run(&mut self, written: &'a ast::Step, is_used: bool) -> Outcome {
        let Some(routine) = self.routine(&written.target) else {
            self.frame.progress.proved = true;
            self.frame.lost_track = true;
            return Outcome::faulty();
        };
        let arguments = self.routine_arguments(routine, written);
        let callers = std::mem::take(&mut self.frame.locals);
        let outer = self.frame.enter();
        self.frame.running.push(&routine.name.value);
        let mut block = Block::new();
        for (name, (value, span)) in routine.parameters.iter().zip(arguments) {
            let slot = self.bind(name, value.ty);
            self.note_path(slot, &value.expr);
            block.push(Statement { slot: Some(slot), action: Action::Value(value.expr), span });
        }
        let (statements, ty) = self.block(&routine.block, is_used);
        // An empty routine gives `none`, not its last argument.
        if statements.is_empty() {
            block.push(Statement { slot: None, action: Action::Block(Block::new()), span: routine.block.span });
        }
        block.extend(statements);
        self.frame.running.pop();
        self.frame.leave(outer);
        self.frame.locals = callers;
        Outcome::new(Action::Block(block), ty)
    }

    fn routine(&mut self, name: &'a ast::Name) -> Option<&'a ast::Routine> {
        let word = name.value.as_str();
        let Some(&routine) = self.routines.get(word) else {
            let known: Vec<&str> = self.file.routines.iter().map(|routine| routine.name.value.as_str()).collect();
            self.unknown(Code::UnknownName, "routine", name, &known);
            return None;
        };
        self.used_routines.insert(word);
        if self.frame.running.contains(&word) {
            let help = "a flow must always finish, so a routine cannot lead back to itself";
            self.report(Code::Cycle, name.span, format!("`{word}` runs itself"), help);
            return None;
        }
        // Each run copies the routine's text, however few expressions it has.
        let length = routine.block.span.end - routine.name.span.start;
        self.afford(16 + length / 16, name.span).then_some(routine)
    }

    fn routine_arguments(&mut self, routine: &ast::Routine, written: &'a ast::Step) -> Vec<(Typed, Span)> {
        let parameters: Vec<Field> =
            routine.parameters.iter().map(|name| Field::new(&name.value, Type::Json)).collect();
        let span = written.target.span;
        let given = self.match_up(&written.arguments, &parameters, "argument", span);
        let checked = |value: Option<&'a ast::Expr>| match value {
            Some(value) => (self.expr(value), value.span),
            None => (Typed::faulty(), span),
        };
        given.into_iter().map(checked).collect()
    }
}
