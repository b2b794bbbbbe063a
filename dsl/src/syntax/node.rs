//! Runs the grammar, and wraps what it gives so that the tree's builders see the policy's own text
//! and offsets.

use std::ops::Range;

use pest::Parser;
use pest::iterators::Pair;

use super::ast::Spanned;
use super::grammar::{Grammar, Rule};
use super::lexer::{self, Text, Token};
use super::{expected, layout};
use crate::code::Code;
use crate::{Diagnostic, Span};

/// How tall a tree may grow. Brackets, operators, members and `else if` each add a level.
const MAX_HEIGHT: usize = 100;

pub(super) type ParseResult<T> = Result<T, Diagnostic>;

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

#[derive(Clone)]
pub(super) struct Node<'i> {
    pair: Pair<'i, Rule>,
    text: &'i Text<'i>,
    origin: usize,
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

    pub(super) fn all(&self, rule: Rule) -> impl Iterator<Item = Node<'i>> + use<'i> {
        self.children().filter(move |child| child.rule() == rule)
    }

    pub(super) fn find(&self, rule: Rule) -> Option<Node<'i>> {
        self.all(rule).next()
    }

    pub(super) fn has(&self, rule: Rule) -> bool {
        self.find(rule).is_some()
    }

    /// A child that the grammar guarantees.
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

    pub(super) fn one<T>(&self, rule: Rule, build: impl FnOnce(&Node<'i>) -> ParseResult<T>) -> ParseResult<T> {
        build(&self.required_child(rule)?)
    }

    pub(super) fn maybe<T>(
        &self,
        rule: Rule,
        build: impl FnOnce(&Node<'i>) -> ParseResult<T>,
    ) -> ParseResult<Option<T>> {
        self.find(rule).as_ref().map(build).transpose()
    }

    pub(super) fn each<T>(&self, rule: Rule, build: impl Fn(&Node<'i>) -> ParseResult<T>) -> ParseResult<Vec<T>> {
        let mut built = Vec::new();
        for child in self.all(rule) {
            built.push(build(&child)?);
        }
        Ok(built)
    }

    /// This node, with its children `levels` further down the tree.
    pub(super) fn descend(&self, levels: usize) -> ParseResult<Self> {
        let height = self.height + levels;
        if height > MAX_HEIGHT {
            let message = format!("this chains or nests more than {MAX_HEIGHT} operations");
            let help = "split it with `let`, or use `in [...]` or `match`";
            return Err(Diagnostic::new(Code::TooComplex, self.span(), message, help));
        }
        Ok(Self { height, ..self.clone() })
    }

    /// Parses a part of this node's text by another rule.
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
