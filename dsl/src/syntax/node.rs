//! Runs the pest grammar and wraps its output in [`Node`], from which the other files build the
//! syntax tree. The grammar parses a masked copy of one declaration, and `Node` maps positions in
//! that copy back to the policy's real text.

use std::ops::Range;

use pest::Parser;
use pest::iterators::Pair;

use super::ast::Spanned;
use super::grammar::{Grammar, Rule};
use super::lexer::{self, Text, Token};
use super::{expected, layout};
use crate::code::Code;
use crate::{Diagnostic, Span};

/// The greatest depth of a syntax tree, which keeps recursion over the tree from overflowing the
/// stack. Brackets, operators, member accesses and `else if` each add a level.
const MAX_HEIGHT: usize = 100;

pub(super) type ParseResult<T> = Result<T, Diagnostic>;

/// Parses `tokens` as `rule`, and passes the result to `build`. `height` is the depth in the tree
/// at which the result will be placed.
pub(super) fn parse<T>(
    rule: Rule,
    text: &Text<'_>,
    tokens: &[Token<'_>],
    height: usize,
    build: impl FnOnce(Node<'_>) -> ParseResult<T>,
) -> ParseResult<T> {
    let origin = tokens.first().map_or(0, |first| first.start);
    let masked = layout::masked(tokens);
    let mut pairs = Grammar::parse(rule, &masked).map_err(|error| expected::explain(&error, text, tokens))?;
    let pair = pairs.next().ok_or_else(|| incomplete(text.span(origin..origin)))?;
    build(Node { pair, text, origin, height })
}

fn incomplete(span: Span) -> Diagnostic {
    Diagnostic::new(Code::Syntax, span, "this is incomplete", "see \"Language\" in the manual for its form")
}

/// A match of one grammar rule.
#[derive(Clone)]
pub(super) struct Node<'i> {
    pair: Pair<'i, Rule>,
    text: &'i Text<'i>,
    /// The offset in the policy at which the masked text starts.
    origin: usize,
    /// The node's depth in the syntax tree.
    height: usize,
}

impl<'i> Node<'i> {
    pub(super) fn rule(&self) -> Rule {
        self.pair.as_rule()
    }

    pub(super) fn range(&self) -> Range<usize> {
        let start = self.origin + self.pair.as_span().start();
        start..start + self.pair.as_str().trim_end().len()
    }

    pub(super) fn span(&self) -> Span {
        self.text.span(self.range())
    }

    pub(super) fn span_of(&self, range: Range<usize>) -> Span {
        self.text.span(range)
    }

    pub(super) fn source(&self) -> &'i str {
        self.text.get(self.range())
    }

    pub(super) fn spanned<T>(&self, value: T) -> Spanned<T> {
        Spanned { value, span: self.span() }
    }

    pub(super) fn children(&self) -> impl Iterator<Item = Node<'i>> + use<'i> {
        let Self { text, origin, height, .. } = *self;
        self.pair.clone().into_inner().map(move |pair| Node { pair, text, origin, height })
    }

    pub(super) fn descendants(&self) -> impl Iterator<Item = Node<'i>> + use<'i> {
        let Self { text, origin, height, .. } = *self;
        self.pair.clone().into_inner().flatten().map(move |pair| Node { pair, text, origin, height })
    }

    /// The direct children that match `rule`.
    pub(super) fn all(&self, rule: Rule) -> impl Iterator<Item = Node<'i>> + use<'i> {
        self.children().filter(move |child| child.rule() == rule)
    }

    pub(super) fn find(&self, rule: Rule) -> Option<Node<'i>> {
        self.all(rule).next()
    }

    pub(super) fn has(&self, rule: Rule) -> bool {
        self.find(rule).is_some()
    }

    /// The first child that matches `rule`. The grammar guarantees one, but its absence is an error
    /// and not a panic.
    pub(super) fn required_child(&self, rule: Rule) -> ParseResult<Node<'i>> {
        self.find(rule).ok_or_else(|| self.incomplete())
    }

    pub(super) fn first(&self) -> ParseResult<Node<'i>> {
        self.children().next().ok_or_else(|| self.incomplete())
    }

    pub(super) fn last(&self, rule: Rule) -> ParseResult<Node<'i>> {
        self.all(rule).last().ok_or_else(|| self.incomplete())
    }

    pub(super) fn incomplete(&self) -> Diagnostic {
        incomplete(self.span())
    }

    /// Builds the first child that matches `rule`, which must exist.
    pub(super) fn one<T>(&self, rule: Rule, build: impl FnOnce(&Node<'i>) -> ParseResult<T>) -> ParseResult<T> {
        build(&self.required_child(rule)?)
    }

    /// Builds the first child that matches `rule`, if there is one.
    pub(super) fn maybe<T>(
        &self,
        rule: Rule,
        build: impl FnOnce(&Node<'i>) -> ParseResult<T>,
    ) -> ParseResult<Option<T>> {
        self.find(rule).as_ref().map(build).transpose()
    }

    /// Builds every child that matches `rule`.
    pub(super) fn each<T>(&self, rule: Rule, build: impl Fn(&Node<'i>) -> ParseResult<T>) -> ParseResult<Vec<T>> {
        let mut built = Vec::new();
        for child in self.all(rule) {
            built.push(build(&child)?);
        }
        Ok(built)
    }

    /// Returns this node with its depth increased by `levels`, or an error if that is too deep.
    pub(super) fn descend(&self, levels: usize) -> ParseResult<Self> {
        let height = self.height + levels;
        if height > MAX_HEIGHT {
            let message = format!("this chains or nests more than {MAX_HEIGHT} operations");
            let help = "split it with `let`, or use `in [...]` or `match`";
            return Err(Diagnostic::new(Code::TooComplex, self.span(), message, help));
        }
        Ok(Self { height, ..self.clone() })
    }

    /// Parses part of this node's text as another rule. The depth carries over, so that nesting
    /// inside strings cannot escape the limit.
    pub(super) fn reparse<T>(
        &self,
        rule: Rule,
        range: Range<usize>,
        build: fn(&Node<'_>) -> ParseResult<T>,
    ) -> ParseResult<T> {
        let tokens = layout::significant(&lexer::tokens(self.text, range));
        layout::declaration_length(self.text, &tokens, 0, layout::MAX_NESTING)?;
        parse(rule, self.text, &tokens, self.height, |node| build(&node))
    }
}
