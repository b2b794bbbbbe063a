//! A policy compiled to closures, bit sets and a trie.

mod bounds;
mod endpoint;
mod expr;
mod frame;
mod functions;
mod interpreter;
mod operators;
mod statement;
mod surface;

pub(crate) use endpoint::{Allow, Endpoint, Limit};
pub(crate) use expr::{Compiler, Evaluate, evaluate_members};
pub(crate) use frame::Frame;
pub(crate) use interpreter::{Direction, Host, Interpreter, Sending, Stop};
pub(crate) use statement::{Block, Call};
pub(crate) use surface::{Built, Carrier, Part};
use wicketgate_dsl::checked::ComponentId;

use crate::plugin::Failure;
use crate::routing::Router;

pub(crate) struct Program {
    pub router: Router,
    pub endpoints: Vec<Endpoint>,
    /// Every surface, service and model.
    pub parts: Vec<Part>,
    pub render_error: Option<Evaluate>,
}

impl Program {
    pub(crate) fn part(&self, component: ComponentId) -> Result<&Part, Failure> {
        self.parts.get(component).ok_or_else(|| Failure::internal("a component is missing"))
    }
}
