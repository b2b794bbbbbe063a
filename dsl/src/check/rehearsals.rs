//! The sandbox, tests, and the statements that only they take.

use super::Checker;
use super::frame::{Frame, Place};
use super::statements::Outcome;
use crate::checked::{Action, Expr, Request, Test};
use crate::code::Code;
use crate::syntax::ast::{self, ExprKind, Name, Spanned};
use crate::{Constant, Field, Span, Type};

const MAX_REPEATS: i64 = 10_000;

impl<'a> Checker<'a> {
    pub(super) fn rehearsals(&mut self) {
        let file = self.file;
        self.frame = Frame::new(Place::Sandbox);
        for (position, sandbox) in file.sandboxes.iter().enumerate() {
            if let Some(first) = file.sandboxes.first().filter(|_| position > 0) {
                self.duplicate("`sandbox`", sandbox.span, first.span);
            }
            self.policy.sandbox = self.statements(sandbox.value.iter(), false).0;
        }
        self.frame.place = Place::Test;
        let sandbox_slots = self.frame.last_slot;
        self.distinct("test", file.tests.iter().map(|test| &test.title));
        for test in &file.tests {
            self.frame.last_slot = sandbox_slots;
            let (block, _) = self.block(&test.block, false);
            self.policy.tests.push(Test { name: test.title.value.clone(), block, span: test.span });
        }
    }

    pub(super) fn repeat(&mut self, count: &Spanned<i64>, block: &'a ast::Block) -> Outcome {
        let times: u32 = self.in_range("the count of `repeat`", count, 1, MAX_REPEATS).unwrap_or(1);
        let outer = self.frame.repeats;
        self.frame.repeats = Some(outer.unwrap_or(1) * i64::from(times));
        if self.frame.repeats > Some(MAX_REPEATS) {
            self.frame.repeats = None;
            let message = format!("with the `repeat` around it, this block would run more than {MAX_REPEATS} times");
            self.report(Code::OutOfRange, count.span, message, "lower one of the counts");
        }
        let (block, _) = self.block(block, false);
        self.frame.repeats = outer;
        Outcome::without_value(Action::Repeat(times, block))
    }

    pub(super) fn export(&mut self, name: &'a Name, value: &'a ast::Expr) -> Action {
        if let Some(first) = self.frame.exports.insert(&name.value, name.span) {
            self.duplicate(&format!("the export `{}`", name.value), name.span, first);
        }
        Action::Export(name.value.clone(), self.expect(value, &Type::String))
    }

    pub(super) fn send(&mut self, written: &'a ast::Request, span: Span) -> Outcome {
        if self.frame.place != Place::Test {
            let help = "in the sandbox, put `example` before it; a flow asks other services through steps";
            self.report(Code::Misplaced, span, "only a test can send a request", help);
            return Outcome::faulty();
        }
        let fields = [("status", Type::Int), ("body", Type::Json), ("text", Type::String), ("headers", Type::Json)];
        let ty = Type::object(fields.map(|(name, ty)| Field::new(name, ty)));
        Outcome::new(Action::Send(self.request(written)), ty)
    }

    pub(super) fn request(&mut self, written: &'a ast::Request) -> Box<Request> {
        if written.method.value == "ANY" {
            self.report(Code::Misplaced, written.method.span, "a request needs a real method", "use one such as `GET`");
        }
        let target = self.expect(&written.target, &Type::String);
        if matches!(&target, Expr::Constant(Constant::String(path)) if !path.starts_with('/')) {
            let help = "add it, and leave out any scheme, host and base";
            self.report(Code::BadPath, written.target.span, "a path must start with `/`", help);
        }
        let status = self.in_range("a status", &written.status, 100, 599);
        let error = written.error.as_ref().and_then(|code| {
            let error = self.error(code)?;
            if let Some(declared) = self.status_of(error).filter(|&declared| status.is_some_and(|s| s != declared)) {
                let message = format!("`{}` has status {declared}, so this can never pass", code.value);
                self.report(
                    Code::OutOfRange,
                    written.status.span,
                    message,
                    format!("expect {declared}, or another error"),
                );
            }
            Some(error)
        });
        let mut request = Box::new(Request {
            method: written.method.value.clone(),
            target,
            bearer: None,
            headers: Vec::new(),
            body: None,
            ip: None,
            status: status.unwrap_or_default(),
            error,
        });
        self.distinct("part", written.parts.iter().map(|(name, _)| name));
        for (name, value) in &written.parts {
            match name.value.as_str() {
                "bearer" => request.bearer = Some(self.expect(value, &Type::String)),
                "ip" => request.ip = Some(self.expect(value, &Type::String)),
                "body" => request.body = Some(self.expr(value).expr),
                "headers" => request.headers = self.request_headers(value),
                _ => self.unknown(Code::UnknownField, "request part", name, &["bearer", "headers", "body", "ip"]),
            }
        }
        request
    }

    /// A name may repeat, so that a test can show that the repetition is refused.
    fn request_headers(&mut self, written: &'a ast::Expr) -> Vec<(String, Expr)> {
        let ExprKind::Object(entries) = &written.value else { return self.named_headers(written) };
        let mut headers = Vec::new();
        for (name, value) in entries {
            self.header_name(&name.value, name.span);
            headers.push((name.value.clone(), self.expect(value, &Type::String)));
        }
        headers
    }

    /// Those in an object that was made earlier.
    fn named_headers(&mut self, written: &'a ast::Expr) -> Vec<(String, Expr)> {
        let object = self.expr(written);
        let Type::Object(fields) = &object.ty else {
            if object.ty != Type::Never {
                let message = format!("`headers` takes an object, not `{}`", object.ty);
                self.report(Code::TypeMismatch, written.span, message, "write `headers: { \"Name\": VALUE }`");
            }
            return Vec::new();
        };
        let mut headers = Vec::new();
        for (position, field) in fields.iter().enumerate() {
            self.header_name(&field.name, written.span);
            self.expect_fit(&field.ty, &Type::String, written.span);
            let value = Expr::Field { of: Box::new(object.expr.clone()), name: field.name.clone(), position };
            headers.push((field.name.clone(), value));
        }
        headers
    }
}
