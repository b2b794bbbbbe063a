//! What the expression or statement being checked can see, and what is known on the way to it.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};

use crate::checked::{ComponentId, Expr, Segment, Slot, Stage};
use crate::{Span, Type};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Place {
    /// A surface's `forward` or `log`.
    #[default]
    Surface,
    Render,
    Endpoint,
    Sandbox,
    Test,
}

pub(super) struct Local<'a> {
    pub name: &'a str,
    pub slot: Slot,
    pub ty: Type,
    pub span: Span,
    pub is_read: Cell<bool>,
}

/// Whether something is there on every way in, on some, or on none.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Presence {
    Always,
    Sometimes,
    #[default]
    Never,
}

/// What holds on every path to the current statement.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    /// Someone's identity has been shown.
    pub proved: bool,
    /// A `reply` or `fail` has ended the flow.
    pub ended: bool,
}

impl Progress {
    /// What holds after taking either path.
    pub(super) fn or(self, other: Self) -> Self {
        match (self.ended, other.ended) {
            (true, _) => other,
            (_, true) => self,
            _ => Self { proved: self.proved && other.proved, ended: false },
        }
    }
}

#[derive(Default)]
pub(super) struct Frame<'a> {
    pub place: Place,
    /// Innermost last.
    pub locals: Vec<Local<'a>>,
    /// Where the innermost block's own names start among `locals`.
    pub block_start: usize,
    /// The latest slot given out. Slot 0 is kept for `body` and `error`.
    pub last_slot: Slot,
    /// The locals that hold the request's path, or its end.
    pub paths: HashSet<Slot>,
    /// The endpoint's path, or none when it was faulty.
    pub segments: Option<Vec<Segment>>,
    /// The surfaces on each `allow` line in force.
    pub lines: Vec<Vec<ComponentId>>,
    pub caller: Presence,
    /// An `allow` line was faulty, so nothing can be said of who is there.
    pub is_unsure: bool,
    pub progress: Progress,
    /// A routine could not be expanded, so it is not known whether the flow has ended.
    pub lost_track: bool,
    /// The latest stage that any expression has needed.
    pub stage: Option<Stage>,
    pub reads_body: bool,
    /// Within `when` or `require`: whether it is a true result here that lets the request through.
    pub guard: Option<bool>,
    /// Names that `else` or `if let` has shown to have a value, which the type `json` cannot say.
    pub settled: HashSet<Slot>,
    /// On the right of `X != none and`: each such `X`.
    pub present: Vec<Expr>,
    /// The routines being expanded, outermost first.
    pub running: Vec<&'a str>,
    pub exports: HashMap<&'a str, Span>,
    /// How often the enclosing `repeat` blocks run the current statement.
    pub repeats: Option<i64>,
}

impl<'a> Frame<'a> {
    pub(super) fn new(place: Place) -> Self {
        Self { place, ..Self::default() }
    }

    pub(super) fn is_rehearsal(&self) -> bool {
        matches!(self.place, Place::Sandbox | Place::Test)
    }

    pub(super) fn admit(&mut self, lines: &[&[ComponentId]], has_caller: bool) {
        self.lines = lines.iter().map(|line| line.to_vec()).collect();
        self.caller = if has_caller { Presence::Always } else { Presence::Never };
    }

    pub(super) fn presence(&self, surface: ComponentId) -> Presence {
        match self.lines.iter().filter(|line| line.contains(&surface)).count() {
            0 => Presence::Never,
            count if count == self.lines.len() => Presence::Always,
            _ => Presence::Sometimes,
        }
    }

    pub(super) fn needs(&mut self, stage: Stage) {
        self.stage = self.stage.max(Some(stage));
    }

    pub(super) fn local(&self, name: &str) -> Option<&Local<'a>> {
        self.locals.iter().rev().find(|local| local.name == name)
    }

    pub(super) fn bind_first(&mut self, name: &'a str, ty: Type, span: Span) {
        self.locals.push(Local { name, slot: 0, ty, span, is_read: Cell::default() });
    }

    pub(super) fn new_slot(&mut self) -> Slot {
        self.last_slot += 1;
        self.last_slot
    }

    /// Opens a scope for names. Give the result to [`Self::leave`].
    pub(super) fn enter(&mut self) -> usize {
        std::mem::replace(&mut self.block_start, self.locals.len())
    }

    pub(super) fn leave(&mut self, outer: usize) {
        self.locals.truncate(self.block_start);
        self.block_start = outer;
    }
}
