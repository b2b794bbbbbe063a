//! Builds the syntax tree of names, numbers, strings, literals and types from their parse nodes.
//! The grammar does not see inside strings, so escapes and interpolation are parsed here.

use super::ast::{Expr, ExprKind, Field, Literal, LiteralKind, Name, Spanned, TypeExpr, TypeKind};
use super::grammar::Rule;
use super::lexer;
use super::node::{Node, ParseResult};
use crate::code::Code;
use crate::{Constant, Diagnostic, parse_duration};

/// Builds a name from a word or a string. Braces in the string are plain text.
pub(super) fn name(node: &Node<'_>) -> ParseResult<Name> {
    let source = node.source();
    if !source.starts_with('"') {
        return Ok(node.spanned(source.to_owned()));
    }
    let mut rest = inside(source);
    Ok(node.spanned(text_run(node, &mut rest, false)?))
}

pub(super) fn labels(node: &Node<'_>) -> ParseResult<Vec<Name>> {
    node.each(Rule::label, name)
}

fn inside(quoted: &str) -> &str {
    quoted.get(1..quoted.len().saturating_sub(1)).unwrap_or_default()
}

/// Consumes and unescapes text from `rest`, which is the unread part of the string `node`. Stops at
/// the end, or at the next interpolation if `stop_at_brace` is set.
fn text_run(node: &Node<'_>, rest: &mut &str, stop_at_brace: bool) -> ParseResult<String> {
    let mut text = String::new();
    loop {
        let mut characters = rest.chars();
        match characters.next() {
            None => return Ok(text),
            Some('{') if stop_at_brace => return Ok(text),
            Some('\\') => {
                let (character, after) = escape(characters.as_str()).ok_or_else(|| {
                    let start = node.range().end - 1 - rest.len();
                    let span = node.span_of(start..start + 1 + characters.next().map_or(0, char::len_utf8));
                    let help = r#"the escapes are `\"`, `\\`, `\n`, `\r`, `\t`, `\{`, `\}` and `\u{e9}`"#;
                    Diagnostic::new(Code::BadString, span, "this is not an escape", help)
                })?;
                text.push(character);
                *rest = after;
            }
            Some(character) => {
                text.push(character);
                *rest = characters.as_str();
            }
        }
    }
}

/// Decodes the escape that follows a backslash. Returns the character and the remaining text.
fn escape(text: &str) -> Option<(char, &str)> {
    let mut characters = text.chars();
    let character = match characters.next()? {
        'n' => '\n',
        'r' => '\r',
        't' => '\t',
        'u' => {
            let (digits, after) = characters.as_str().strip_prefix('{')?.split_once('}')?;
            let code = u32::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))?;
            return Some((char::from_u32(code)?, after));
        }
        plain @ ('"' | '\\' | '{' | '}') => plain,
        _ => return None,
    };
    Some((character, characters.as_str()))
}

/// Builds a string in an expression. Each `{VALUE}` in it is parsed and then built with `expr`.
pub(super) fn interpolated(node: &Node<'_>, expr: fn(&Node<'_>) -> ParseResult<Expr>) -> ParseResult<Expr> {
    let constant = |text: String| node.spanned(ExprKind::Constant(Constant::String(text)));
    let mut parts = Vec::new();
    let mut rest = inside(node.source());
    loop {
        let text = text_run(node, &mut rest, true)?;
        if rest.is_empty() && parts.is_empty() {
            return Ok(constant(text));
        }
        if !text.is_empty() {
            parts.push(constant(text));
        }
        if rest.is_empty() {
            return Ok(node.spanned(ExprKind::Text(parts)));
        }
        let start = node.range().end - 1 - rest.len();
        let interpolation = lexer::delimited_length(rest, true).and_then(|length| rest.split_at_checked(length));
        let Some((interpolation, after)) =
            interpolation.filter(|(interpolation, _)| is_one_value(inside(interpolation)))
        else {
            let help = "write `{VALUE}` to insert a value, or `\\{` for a plain brace";
            let span = node.span_of(start..start + 1);
            return Err(Diagnostic::new(Code::BadString, span, "this `{` does not enclose a value", help));
        };
        parts.push(node.reparse(Rule::interpolation, start + 1..start + interpolation.len() - 1, expr)?);
        rest = after;
    }
}

/// Whether the text between braces could be a single expression. Comments are rejected, because a
/// `#` would silently hide the rest of the interpolation.
fn is_one_value(interpolation: &str) -> bool {
    let tokens = lexer::tokens(&lexer::Text::new(interpolation), 0..interpolation.len());
    !tokens.is_empty() && tokens.iter().all(|token| !token.is_trivia() && token.text != ";")
}

pub(super) fn number(node: &Node<'_>) -> ParseResult<Constant> {
    let source = node.source();
    let value = source.parse().ok().map(Constant::Int).or_else(|| parse_duration(source).map(Constant::Duration));
    value.ok_or_else(|| {
        let help = "numbers are whole and fit 64 bits; a duration is one with `ms`, `s`, `m`, `h` or `d`, as in `90m`";
        Diagnostic::new(Code::BadNumber, node.span(), format!("`{source}` is not a number or a duration"), help)
    })
}

pub(super) fn int(node: &Node<'_>) -> ParseResult<Spanned<i64>> {
    match number(node)? {
        Constant::Int(value) => Ok(node.spanned(value)),
        _ => Err(Diagnostic::new(Code::BadNumber, node.span(), "expected a number, found a duration", "drop the unit")),
    }
}

pub(super) fn constant_word(word: &str) -> Option<Constant> {
    match word {
        "true" => Some(Constant::Bool(true)),
        "false" => Some(Constant::Bool(false)),
        "none" => Some(Constant::None),
        "null" => Some(Constant::Null),
        _ => None,
    }
}

pub(super) fn literal(node: &Node<'_>) -> ParseResult<Literal> {
    let inner = node.descend(1)?.first()?;
    let source = inner.source();
    Ok(node.spanned(match inner.rule() {
        Rule::number => LiteralKind::Scalar(number(&inner)?),
        Rule::string => LiteralKind::Scalar(Constant::String(name(&inner)?.value)),
        Rule::literal_list => LiteralKind::List(inner.each(Rule::literal, literal)?),
        Rule::literal_object => LiteralKind::Object(literal_entries(&inner)?),
        _ => constant_word(source).map_or_else(|| LiteralKind::Word(source.to_owned()), LiteralKind::Scalar),
    }))
}

pub(super) fn literal_entries(node: &Node<'_>) -> ParseResult<Vec<(Name, Literal)>> {
    node.each(Rule::literal_entry, |entry| Ok((entry.one(Rule::key, name)?, entry.one(Rule::literal, literal)?)))
}

pub(super) fn ty(node: &Node<'_>) -> ParseResult<TypeExpr> {
    let node = node.descend(1)?;
    let inner = node.first()?;
    let required = match inner.rule() {
        Rule::choices => inner.spanned(TypeKind::OneOf(inner.each(Rule::string, name)?)),
        Rule::list_type => inner.spanned(TypeKind::List(Box::new(inner.one(Rule::ty, ty)?))),
        Rule::fields => inner.spanned(TypeKind::Object(fields(&inner)?)),
        Rule::open_paren => node.one(Rule::ty, ty)?,
        _ => inner.spanned(TypeKind::Named(inner.source().to_owned())),
    };
    Ok(if node.has(Rule::question) { node.spanned(TypeKind::Optional(Box::new(required))) } else { required })
}

pub(super) fn fields(node: &Node<'_>) -> ParseResult<Vec<Field>> {
    node.each(Rule::field, |field| {
        if let Some(second) = field.all(Rule::at).nth(1) {
            return Err(Diagnostic::new(Code::Duplicate, second.span(), "this field has `at` twice", "keep one"));
        }
        let at = field.maybe(Rule::at, |at| at.each(Rule::string, |key| Ok(name(key)?.value)))?;
        Ok(Field {
            name: field.one(Rule::key, name)?,
            ty: field.maybe(Rule::ty, ty)?,
            value: field.maybe(Rule::literal, literal)?,
            at: at.unwrap_or_default(),
        })
    })
}
