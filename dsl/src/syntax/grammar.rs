//! The parser that pest generates from `grammar.pest`, with its `Rule` enum. `node.rs` runs it.

#[derive(pest_derive::Parser)]
#[grammar = "syntax/grammar.pest"]
pub(super) struct Grammar;
