//! The names and values of headers.

use std::collections::HashMap;

use super::Checker;
use super::typing::{Sink, is_scalar};
use crate::checked::{Expr, Location};
use crate::code::Code;
use crate::syntax::ast::{Entries, Name, Spanned};
use crate::{Constant, Source, Span, Type, header_names};

/// Headers that frame a message or belong to one connection (RFC 9110 §7.6.1).
const FRAMING: [&str; 9] = [
    "connection",
    "content-length",
    "host",
    "keep-alive",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Forward,
    Reply,
}

/// RFC 9110 §5.6.2.
fn is_token(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "!#$%&'*+-.^_`|~".contains(c))
}

impl<'a> Checker<'a> {
    pub(super) fn header_name(&mut self, name: &str, span: Span) {
        if !is_token(name) {
            let help = "use letters, digits and `-`, with no spaces or colon";
            self.report(Code::BadHeader, span, format!("`{name}` cannot name a header or cookie"), help);
        }
    }

    pub(super) fn source_name(&mut self, source: &Spanned<Source>) {
        match Location::of(&source.value) {
            Location::Header(name) if name == "cookie" || FRAMING.contains(&name) => {
                let help = "use another header, or `cookie \"name\"`";
                self.report(Code::BadHeader, source.span, format!("`{name}` cannot carry a credential"), help);
            }
            Location::Header(name) | Location::Cookie(name) => self.header_name(name, source.span),
            Location::Bearer => {}
        }
    }

    pub(super) fn headers(&mut self, entries: &'a Entries, direction: Direction) -> Vec<(String, Expr)> {
        let mut seen: HashMap<String, Span> = HashMap::new();
        let mut headers = Vec::new();
        for (name, written) in entries {
            let lower = name.value.to_ascii_lowercase();
            let read = if direction == Direction::Forward { header_names::normalize(&lower) } else { lower.clone() };
            self.settable(name, &read, direction);
            if let Some(first) = seen.insert(read, name.span).filter(|_| lower != "set-cookie") {
                self.duplicate(&format!("the header `{}`", name.value), name.span, first);
            }
            let sink = if direction == Direction::Forward { Sink::Forward } else { Sink::Reply };
            let value = self.outgoing(written, sink);
            let fits = match value.ty.required() {
                Type::List(item) => direction == Direction::Forward && is_scalar(item),
                other => is_scalar(other),
            };
            if !fits {
                let message = format!("a header cannot hold `{}`", value.ty);
                self.report(Code::TypeMismatch, written.span, message, "make text of it with `to_json` or `join`");
            }
            if matches!(&value.expr, Expr::Constant(Constant::String(text)) if text.contains(char::is_control)) {
                let message = "a header cannot hold a line break or other control character";
                self.report(Code::BadHeader, written.span, message, "remove it");
            }
            headers.push((lower, value.expr));
        }
        headers
    }

    fn settable(&mut self, name: &Name, lower: &str, direction: Direction) {
        self.header_name(&name.value, name.span);
        let why = if FRAMING.contains(&lower) {
            "belongs to HTTP itself"
        } else if direction == Direction::Forward
            && self.credential_headers.iter().any(|it| header_names::normalize(it) == lower)
        {
            "carries a credential"
        } else if direction == Direction::Forward && self.catalog.identity_headers().contains(&lower) {
            "is a standard identity header"
        } else if direction == Direction::Forward && header_names::SET_BY_PROXIES.contains(&lower) {
            "is for a proxy to set"
        } else if lower.starts_with(header_names::RESERVED_PREFIX) {
            "is kept for Wicketgate's own use"
        } else {
            return;
        };
        let message = format!("`{}` {why}, so a policy cannot set it", name.value);
        self.report(Code::BadHeader, name.span, message, "use a header of your own");
    }
}
