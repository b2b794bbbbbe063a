//! Checked statements of flows, tests and the sandbox.

use super::{ComponentId, ErrorId, Expr, Slot};
use crate::{Constant, Span};

/// Statements in order. Its value is that of the last one, or `none`.
pub type Block = Vec<Statement>;

/// One statement.
#[derive(Clone, Debug)]
pub struct Statement {
    /// Where `let` keeps the value.
    pub slot: Option<Slot>,
    /// What it does.
    pub action: Action,
    /// Its text.
    pub span: Span,
}

/// What a statement does.
#[derive(Clone, Debug)]
pub enum Action {
    /// Evaluates an expression.
    Value(Expr),
    /// `VERB TARGET { }`.
    Step {
        /// The target.
        component: ComponentId,
        /// The position of the verb among the target's steps.
        step: usize,
        /// One for each parameter, in the step's order. One left out is its default, or `none`.
        /// A default also replaces an argument that turns out to be `none`.
        arguments: Vec<Expr>,
    },
    /// `run ROUTINE { }`, expanded: a `let` for each argument, then the routine's statements.
    Block(Block),
    /// `ACTION else FALLBACK`: the fallback runs when the action gives `none`, or is itself a step
    /// and refuses.
    Else(Box<Action>, Fallback),
    /// `if`: `then` runs when the condition is `true`. With `if let` it runs when the condition
    /// neither gives `none` nor is a step that refuses.
    If {
        /// The test.
        condition: Box<Action>,
        /// Where `if let` keeps the condition's value.
        binding: Option<Slot>,
        /// The first block.
        then: Block,
        /// The `else` block, or no statements.
        otherwise: Block,
    },
    /// `match`.
    Match {
        /// The value compared.
        subject: Expr,
        /// Literals, and the block to run when one is equal.
        arms: Vec<(Vec<Constant>, Block)>,
        /// The `else` arm, or no statements when the arms cover every value.
        otherwise: Block,
    },
    /// `require CONDITION else ERROR`.
    Require(Expr, Raise),
    /// `fail ERROR`.
    Fail(Raise),
    /// `reply`.
    Reply {
        /// From 200 to 399.
        status: u16,
        /// The body, if any.
        body: Option<Expr>,
        /// Whether the body is a string, and so sent as plain text.
        is_text: bool,
        /// Lower-case names and their values.
        headers: Vec<(String, Expr)>,
    },
    /// `log { }`.
    Log(Vec<(String, Expr)>),
    /// A request in a test. Its value is an object of `status`, `body`, `text` and `headers`.
    Send(Box<Request>),
    /// `example REQUEST` in the sandbox.
    Example(Box<Request>),
    /// `export NAME = VALUE` in the sandbox.
    Export(String, Expr),
    /// `expect CONDITION` in a test.
    Expect(Expr),
    /// `advance DURATION` in a test.
    Advance(Expr),
    /// `repeat COUNT { }` in a test.
    Repeat(u32, Block),
}

/// What follows `else`.
#[derive(Clone, Debug)]
pub enum Fallback {
    /// The flow fails.
    Raise(Raise),
    /// The block's value stands in.
    Block(Block),
}

/// `ERROR` or `ERROR with DETAILS`.
#[derive(Clone, Debug)]
pub struct Raise {
    /// The error.
    pub error: ErrorId,
    /// The value of `error.details`.
    pub details: Option<Expr>,
}

/// `METHOD "path" { } => STATUS ERROR`.
#[derive(Clone, Debug)]
pub struct Request {
    /// In upper case.
    pub method: String,
    /// The path and query, without the base.
    pub target: Expr,
    /// `bearer`.
    pub bearer: Option<Expr>,
    /// `headers`: names as written, and their values.
    pub headers: Vec<(String, Expr)>,
    /// `body`: a string is sent as it is, anything else as JSON.
    pub body: Option<Expr>,
    /// `ip`.
    pub ip: Option<Expr>,
    /// The status expected.
    pub status: u16,
    /// The error expected.
    pub error: Option<ErrorId>,
}
