//! From text to a syntax tree, one declaration at a time, so that a fault in one does not hide
//! those in others.

pub(crate) mod ast;
mod declarations;
mod expected;
mod expressions;
mod grammar;
pub(crate) mod layout;
pub(crate) mod lexer;
mod literals;
mod node;
mod statements;

use crate::Diagnostic;
use crate::decode::check_size;
use crate::diagnostic::Diagnostics;
use grammar::Rule;
use lexer::{Kind, Text, Token};
use node::Node;

pub(crate) fn parse(source: &str) -> Result<ast::File, Vec<Diagnostic>> {
    let mut file = ast::File::default();
    each_declaration(source, |node| declarations::add(&mut file, &node))?;
    Ok(file)
}

/// The offsets, in order, of the tokens that the grammar reads as one with the token before: the
/// later parts of `a:b`, `read-only` and `-1`, and the bracket of a call.
pub(crate) fn joined_offsets(source: &str) -> Result<Vec<usize>, Vec<Diagnostic>> {
    let mut offsets = Vec::new();
    each_declaration(source, |node| {
        declarations::add(&mut ast::File::default(), &node)?;
        for inner in node.descendants() {
            match inner.rule() {
                Rule::word | Rule::number => offsets.extend(inner.range().skip(1)),
                Rule::call | Rule::parameters => offsets.push(inner.required_child(Rule::open_paren)?.range().start),
                _ => {}
            }
        }
        Ok(())
    })?;
    offsets.sort_unstable();
    Ok(offsets)
}

fn each_declaration(
    source: &str,
    mut visit: impl FnMut(Node<'_>) -> Result<(), Diagnostic>,
) -> Result<(), Vec<Diagnostic>> {
    check_size(source.len()).map_err(|error| vec![error])?;
    let text = Text::new(source);
    let mut diagnostics = Diagnostics::default();
    let all = lexer::tokens(&text, 0..source.len());
    for error in all.iter().filter(|token| token.kind == Kind::Comment).filter_map(|token| token.error(&text)) {
        diagnostics.push(error);
    }
    let tokens = layout::significant(&all);
    let margin = tokens.iter().find(|token| !token.is_trivia()).map_or(0, |first| {
        let line = text.get(first.start - text.indent(first.start)..first.start);
        line.trim_start_matches('\u{feff}').len()
    });
    let mut rest: &[Token<'_>] = &tokens;
    while let [first, after @ ..] = rest
        && !diagnostics.is_full()
    {
        if matches!(first.text, "\n" | ";") {
            rest = after;
            continue;
        }
        let parsed = layout::declaration_length(&text, rest, margin, layout::MAX_NESTING).and_then(|length| {
            let (declaration, after) = rest.split_at_checked(length).unwrap_or((rest, &[]));
            node::parse(Rule::declaration, &text, declaration, 0, &mut visit).map(|()| after)
        });
        rest = parsed.unwrap_or_else(|error| {
            diagnostics.push(error);
            let mut next = after;
            while let [_, later @ ..] = next
                && !layout::starts_declaration(&text, next, margin)
            {
                next = later;
            }
            next
        });
    }
    diagnostics.finish(source, ())
}
