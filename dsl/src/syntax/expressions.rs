//! Builds the syntax tree of an expression from its parse node. The grammar gives a flat sequence
//! of operands and operators, and this file applies operator precedence.

use std::iter::Peekable;
use std::vec::IntoIter;

use super::ast::{Arm, Block, Each, Entries, Expr, ExprKind, If, Match, Request, Spanned, StatementKind, Step};
use super::grammar::Rule;
use super::literals::{constant_word, int, interpolated, literal, name, number, ty};
use super::node::{Node, ParseResult};
use super::statements::{block, statement};
use crate::checked::Operator;
use crate::code::Code;
use crate::{Diagnostic, Span};

/// The precedence of `not`. A higher number binds more tightly.
const NOT: u8 = 3;
const COMPARISON: u8 = 4;

/// The operator with this text, and its precedence.
fn operator(source: &str) -> (Operator, u8) {
    match source {
        "or" => (Operator::Or, 1),
        "and" => (Operator::And, 2),
        "==" => (Operator::Equal, COMPARISON),
        "!=" => (Operator::NotEqual, COMPARISON),
        "<" => (Operator::Less, COMPARISON),
        "<=" => (Operator::LessOrEqual, COMPARISON),
        ">" => (Operator::Greater, COMPARISON),
        ">=" => (Operator::GreaterOrEqual, COMPARISON),
        "in" => (Operator::In, COMPARISON),
        "??" => (Operator::OrElse, 5),
        "+" => (Operator::Add, 6),
        _ => (Operator::Subtract, 6),
    }
}

/// One element of an expression before precedence is applied.
enum Piece {
    Not(Span),
    Operator(Operator, u8, Span),
    Operand(Expr),
}

/// The span from the start of `start` to the end of `end`.
fn join_spans(start: Span, end: Span) -> Span {
    Span { end: end.end, ..start }
}

pub(super) fn expr(node: &Node<'_>) -> ParseResult<Expr> {
    let operators = node.all(Rule::operator).count();
    let nots = node.all(Rule::operand).flat_map(|operand| operand.all(Rule::k_not)).count();
    let node = node.descend(1 + operators + nots)?;
    let mut pieces = Vec::new();
    for child in node.children() {
        if child.rule() == Rule::operator {
            let (operator, precedence) = operator(child.source());
            pieces.push(Piece::Operator(operator, precedence, child.span()));
        } else {
            pieces.extend(child.all(Rule::k_not).map(|not| Piece::Not(not.span())));
            pieces.push(Piece::Operand(operand(&child)?));
        }
    }
    parse_by_precedence(&node, &mut pieces.into_iter().peekable(), 0)
}

/// Builds an expression by precedence climbing. It consumes only operators that bind more tightly
/// than `min_precedence`.
fn parse_by_precedence(
    node: &Node<'_>,
    pieces: &mut Peekable<IntoIter<Piece>>,
    min_precedence: u8,
) -> ParseResult<Expr> {
    let mut left = match pieces.next() {
        Some(Piece::Operand(operand)) => operand,
        Some(Piece::Not(span)) => {
            let inner = parse_by_precedence(node, pieces, NOT.max(min_precedence))?;
            Spanned { span: join_spans(span, inner.span), value: ExprKind::Not(Box::new(inner)) }
        }
        _ => return Err(node.incomplete()),
    };
    let mut previous = 0;
    while let Some(Piece::Operator(operator, precedence, span)) =
        pieces.next_if(|piece| matches!(piece, Piece::Operator(_, precedence, _) if *precedence > min_precedence))
    {
        if precedence == COMPARISON && previous == COMPARISON {
            return Err(Diagnostic::new(Code::Syntax, span, "comparisons do not chain", "join them with `and`"));
        }
        previous = precedence;
        let right = parse_by_precedence(node, pieces, precedence)?;
        let span = join_spans(left.span, right.span);
        left = Spanned { span, value: ExprKind::Binary(operator, Box::new(left), Box::new(right)) };
    }
    Ok(left)
}

/// Builds a value with its member accesses and casts. The caller handles any leading `not`.
fn operand(node: &Node<'_>) -> ParseResult<Expr> {
    let node = node.descend(node.all(Rule::access).count() + node.all(Rule::cast).count())?;
    let start = node.children().find(|child| child.rule() != Rule::k_not).ok_or_else(|| node.incomplete())?;
    let mut value = match start.rule() {
        Rule::open_paren => {
            let span = join_spans(start.span(), node.required_child(Rule::close_paren)?.span());
            Spanned { span, ..node.one(Rule::expr, expr)? }
        }
        _ => primary(&start)?,
    };
    for suffix in node.children() {
        let span = join_spans(value.span, suffix.span());
        let kind = match suffix.rule() {
            Rule::access => ExprKind::Member(Box::new(value), suffix.one(Rule::key, name)?),
            Rule::cast => ExprKind::Cast(Box::new(value), Box::new(suffix.one(Rule::ty, ty)?)),
            _ => continue,
        };
        value = Spanned { value: kind, span };
    }
    Ok(value)
}

fn primary(node: &Node<'_>) -> ParseResult<Expr> {
    let kind = match node.rule() {
        Rule::string => return interpolated(node, expr),
        Rule::conditional => return conditional(node),
        Rule::number => number(node).map(ExprKind::Constant),
        Rule::list => list(node),
        Rule::object => entries(node).map(ExprKind::Object),
        Rule::match_expr => match_expr(node),
        Rule::request => request(node).map(ExprKind::Request),
        Rule::call => Ok(ExprKind::Call(node.one(Rule::ident, name)?, node.each(Rule::expr, expr)?)),
        Rule::step => step(node),
        _ => {
            let word = node.source();
            Ok(constant_word(word).map_or_else(|| ExprKind::Name(word.to_owned()), ExprKind::Constant))
        }
    };
    Ok(node.spanned(kind?))
}

pub(super) fn entries(node: &Node<'_>) -> ParseResult<Entries> {
    node.each(Rule::entry, |entry| Ok((entry.one(Rule::key, name)?, entry.one(Rule::expr, expr)?)))
}

fn list(node: &Node<'_>) -> ParseResult<ExprKind> {
    let Some(each) = node.find(Rule::each) else { return node.each(Rule::expr, expr).map(ExprKind::List) };
    Ok(ExprKind::Each(Box::new(Each {
        result: node.one(Rule::expr, expr)?,
        item: each.one(Rule::ident, name)?,
        list: each.one(Rule::expr, expr)?,
        filter: each.all(Rule::expr).nth(1).as_ref().map(expr).transpose()?,
    })))
}

fn step(node: &Node<'_>) -> ParseResult<ExprKind> {
    Ok(ExprKind::Step(Box::new(Step {
        verb: node.one(Rule::ident, name)?,
        target: name(&node.last(Rule::ident)?)?,
        arguments: node.maybe(Rule::object, entries)?.unwrap_or_default(),
    })))
}

pub(super) fn request(node: &Node<'_>) -> ParseResult<Box<Request>> {
    Ok(Box::new(Request {
        method: node.one(Rule::method, name)?,
        target: node.one(Rule::string, |string| interpolated(string, expr))?,
        parts: node.maybe(Rule::object, entries)?.unwrap_or_default(),
        status: node.one(Rule::number, int)?,
        error: node.maybe(Rule::label, name)?,
    }))
}

/// Builds an `if`. Each `else if` becomes an `else` block that holds one `if`.
fn conditional(node: &Node<'_>) -> ParseResult<Expr> {
    let node = node.descend(node.all(Rule::branch).count())?;
    let mut branches = node.each(Rule::branch, |branch| {
        Ok(branch.spanned(Box::new(If {
            binding: branch.maybe(Rule::ident, name)?,
            condition: branch.one(Rule::expr, expr)?,
            then: branch.one(Rule::block, block)?,
            otherwise: None,
        })))
    })?;
    let mut otherwise: Option<Block> = node.maybe(Rule::block, block)?;
    while let Some(Spanned { value: mut branch, span }) = branches.pop() {
        let span = join_spans(span, node.span());
        branch.otherwise = otherwise;
        let whole = Spanned { value: ExprKind::If(branch), span };
        if branches.is_empty() {
            return Ok(whole);
        }
        let only = StatementKind::Action { name: None, value: Box::new(whole), fallback: None };
        otherwise = Some(Spanned { value: vec![Spanned { value: only, span }], span });
    }
    Err(node.incomplete())
}

fn match_expr(node: &Node<'_>) -> ParseResult<ExprKind> {
    let arms = node.each(Rule::arm, |arm| {
        let block = match arm.find(Rule::statement) {
            Some(only) => only.spanned(vec![statement(&only)?]),
            None => arm.one(Rule::block, block)?,
        };
        Ok(Arm { patterns: arm.each(Rule::literal, literal)?, block, span: arm.span() })
    })?;
    Ok(ExprKind::Match(Box::new(Match { subject: node.one(Rule::expr, expr)?, arms })))
}
