//! Type-checks routes and flows, and builds each checked [`Endpoint`]. This file handles the `body`
//! and `limit` lines, and calls `allows.rs` for allow rules and `flow` for statements.

use std::collections::HashMap;

use crate::check::checker::Checker;
use crate::check::resolve::paths::path_pattern;
use crate::check::safety::inline::secret_leaks::Sink;
use crate::check::typing::scope::{Place, Scope};
use crate::checked::{Endpoint, Flow, Limit, Precedence, RequestPhase};
use crate::code::Code;
use crate::syntax::ast::{self, LiteralKind, Statement, StatementKind};
use crate::{Constant, Field, Span, Type};

/// Whether the line is `allow`, `limit` or `body`, which configure the endpoint and are not run in
/// order like statements.
fn is_endpoint_clause(statement: &Statement) -> bool {
    matches!(statement.value, StatementKind::Allow(_) | StatementKind::Limit(_) | StatementKind::Body(_))
}

impl<'a> Checker<'a> {
    /// Checks every endpoint, and reports two that would match the same requests.
    pub(crate) fn check_endpoints(&mut self) {
        let mut shapes: HashMap<(&str, String), &ast::Endpoint> = HashMap::new();
        for written in &self.file.endpoints {
            if !self.consume_fuel(0, written.span) {
                return;
            }
            self.scope = Scope::new(Place::Endpoint);
            self.scope.segments = self.segments(&written.path);
            if let Some(segments) = &self.scope.segments
                && let Some(other) = shapes.insert((&written.method, path_pattern(segments)), written)
            {
                let (method, path, line) = (&other.method, &other.path.value, other.span.line);
                let message = format!("this matches the same requests as `{method} {path}` on line {line}");
                let help = "merge the two; case, a last slash and parameter names do not tell paths apart";
                self.report(Code::AmbiguousRoute, written.path.span, message, help);
            }
            let endpoint = self.endpoint(written);
            self.policy.endpoints.push(endpoint);
        }
    }

    fn endpoint(&mut self, written: &'a ast::Endpoint) -> Endpoint {
        let all = &written.block.value;
        let allows = self.allows(written);
        let body = self.body(written);
        let mut limits = Vec::new();
        for statement in all {
            if let StatementKind::Limit(limit) = &statement.value {
                limits.push(self.limit(limit, statement.span));
            }
        }
        let statements: Vec<&Statement> = all.iter().filter(|statement| !is_endpoint_clause(statement)).collect();
        let flow = if written.is_flow {
            if let Some(late) =
                all.iter().skip_while(|line| is_endpoint_clause(line)).find(|line| is_endpoint_clause(line))
            {
                let message = "`allow`, `limit` and `body` take effect before any statement";
                self.report(Code::Misplaced, late.span, message, "move this line to the top of the flow");
            }
            Some(self.flow(&statements, body, written.path.span))
        } else {
            if let Some(first) = statements.first() {
                let help = "put conditions after `when`, or make this a `flow` for Wicketgate to answer";
                self.report(Code::Misplaced, first.span, "a route holds only `allow` and `limit` lines", help);
            }
            None
        };
        let method = Some(written.method.clone()).filter(|method| method != "ANY");
        let segments = self.scope.segments.take().unwrap_or_default();
        let consulted = allows.iter().flat_map(|allow| &allow.consulted.surfaces);
        let mut surfaces = consulted.filter_map(|surface| self.policy.components.get(surface.id));
        let needs_body = self.scope.reads_body
            || flow.as_ref().is_some_and(|flow| flow.body.is_some())
            || surfaces.any(|surface| surface.interface.reads_body && !surface.options.sources.is_empty());
        Endpoint {
            precedence: Precedence::new(method.as_deref(), &segments),
            method,
            path: written.path.value.clone(),
            segments,
            allows,
            limits,
            needs_body,
            flow,
            span: written.span,
        }
    }

    /// Checks a flow's statements. Every path through them must end in `reply` or `fail`.
    fn flow(&mut self, statements: &[&'a Statement], body: Option<Vec<Field>>, span: Span) -> Flow {
        let (block, _) = self.statements(statements.iter().copied(), false);
        if !self.scope.flow_state.ended && self.consume_fuel(0, span) && !self.scope.flow_had_errors {
            let help = "end every path through it with `reply` or `fail`";
            self.report(Code::NoReply, span, "this flow can end without an answer", help);
        }
        Flow { body, block }
    }

    /// Checks the `body` line, if there is one, and binds the name `body`.
    fn body(&mut self, written: &'a ast::Endpoint) -> Option<Vec<Field>> {
        let mut bodies = written.block.value.iter().filter_map(|statement| match &statement.value {
            StatementKind::Body(ty) => Some((ty, statement.span)),
            _ => None,
        });
        let (ty, span) = bodies.next()?;
        for (_, repeat) in bodies {
            self.report_duplicate("`body`", repeat, span);
        }
        if !written.is_flow {
            let help = "a route leaves the body to the backend; only a `flow` reads it";
            self.report(Code::Misplaced, span, "a route has no `body`", help);
        }
        let ty = self.ty(ty);
        let fields = match &ty {
            Type::Object(fields) => fields.clone(),
            Type::Never => Vec::new(),
            other => {
                let message = format!("a body is an object, not `{other}`");
                self.report(Code::TypeMismatch, span, message, "name a type that has fields");
                Vec::new()
            }
        };
        self.scope.bind_slot_zero("body", ty, span);
        Some(fields)
    }

    /// Checks a rate limit, and finds the earliest phase of a request at which its key is known.
    fn limit(&mut self, written: &'a ast::Limit, span: Span) -> Limit {
        let count = self.check_range("a limit's count", &written.count, 1, u32::MAX.into()).unwrap_or(1);
        let window = match written.window.value {
            LiteralKind::Scalar(Constant::Duration(millis)) if millis > 0 => millis,
            _ => {
                let message = "a limit's window must be a duration above zero";
                self.report(Code::OutOfRange, written.window.span, message, "write one such as `30s` or `1m`");
                1
            }
        };
        self.scope.stage = None;
        let key = written.key.iter().map(|part| self.expr_for_sink(part, Sink::LimitKey).expr).collect();
        Limit { count, window, key, stage: self.scope.stage.unwrap_or(RequestPhase::Routed), span }
    }
}
