//! Safety rule: a secret must not reach a client, a backend or the log.
//!
//! Secrets are tracked by type. A `secret` may only be passed to a step that asks for one, or be
//! compared with another secret. A newly issued credential may also go into the reply, since the
//! client must receive it. The typing passes call this file wherever a value is output or used in a
//! computation.

use crate::check::checker::Checker;
use crate::check::typing::assignability::{Typed, is_secret};
use crate::code::Code;
use crate::syntax::ast;
use crate::{Span, Type};

/// A use of a value that could reveal it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sink {
    Reply,
    /// An interpolated string, or a function that only encodes its argument. The result keeps the
    /// type of a credential, so the credential is still tracked.
    Text,
    Log,
    Forward,
    ErrorBody,
    LimitKey,
    /// A comparison, `match`, cast or function, whose result reveals something about the value.
    Calculation,
}

impl<'a> Checker<'a> {
    /// Checks an expression whose value goes to `sink`. Returns a placeholder if it would leak.
    pub(crate) fn expr_for_sink(&mut self, written: &'a ast::Expr, sink: Sink) -> Typed {
        let value = self.expr(written);
        if self.check_secret_leak(&value.ty, sink, written.span) { Typed::placeholder() } else { value }
    }

    /// Reports a value of type `ty` that may not go to `sink`. Returns true if it reported one.
    pub(crate) fn check_secret_leak(&mut self, ty: &Type, sink: Sink, span: Span) -> bool {
        let (what, help) = if ty.contains(&|ty| *ty == Type::Secret) {
            ("a secret", "a secret can go only to a step that asks for one, or be compared with another secret")
        } else if ty.contains(&is_secret) && !matches!(sink, Sink::Reply | Sink::Text) {
            ("a credential", "a new credential can go only to the reply or to a step; use its record's id here")
        } else {
            return false;
        };
        let place = match sink {
            Sink::Reply => "a reply",
            Sink::Text => "a string",
            Sink::Log => "the log",
            Sink::Forward => "a forwarded header",
            Sink::ErrorBody => "an error's body",
            Sink::LimitKey => "a limit's key",
            Sink::Calculation => "a comparison or conversion",
        };
        self.report(Code::SecretLeak, span, format!("{what} cannot go into {place}"), help);
        true
    }
}
