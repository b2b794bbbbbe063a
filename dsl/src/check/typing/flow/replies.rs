//! Type-checks the two ways in which a flow ends: `reply`, and the error after `fail` or `else`.
//! Both send values to the client, so both are checked for secrets.

use crate::Type;
use crate::check::checker::Checker;
use crate::check::safety::inline::secret_leaks::Sink;
use crate::check::typing::assignability::is_text;
use crate::check::typing::headers::HeaderTarget;
use crate::checked::{Action, Raise};
use crate::code::Code;
use crate::syntax::ast;

impl<'a> Checker<'a> {
    /// Checks `ERROR` or `ERROR with DETAILS`.
    pub(crate) fn raise(&mut self, written: &'a ast::Raise) -> Raise {
        let error = self.error(&written.error).unwrap_or_default();
        Raise {
            error,
            details: written.details.as_ref().map(|details| self.expr_for_sink(details, Sink::ErrorBody).expr),
        }
    }

    /// Checks `reply STATUS BODY headers { }`, and records that the flow has ended.
    pub(crate) fn reply(&mut self, written: &'a ast::Reply) -> Action {
        let given = written.status.as_ref();
        let status = given.and_then(|status| self.check_range("a reply's status", status, 200, 399)).unwrap_or(200);
        let body = written.body.as_ref().map(|body| {
            if matches!(status, 204 | 205 | 304) {
                let message = format!("a reply with status {status} has no body");
                self.report(Code::Misplaced, body.span, message, "remove the body, or use status 200");
            }
            self.expr_for_sink(body, Sink::Reply)
        });
        let is_text =
            body.as_ref().map(|body| body.ty.required()).is_some_and(|ty| is_text(ty) || *ty == Type::Credential);
        let headers = self.headers(&written.headers, HeaderTarget::Reply);
        self.scope.flow_state.ended = true;
        Action::Reply { status, body: body.map(|body| body.expr), is_text, headers }
    }
}
