//! Reads a flow's body and runs its statements.

use bytes::Bytes;
use http::Response;
use http::header::CONTENT_TYPE;
use wicketgate_dsl::{Field, Type};

use super::{Run, Trace};
use crate::plugin::{Context, Failure};
use crate::program::{Block, Call, Direction, Host, Interpreter, Program, Stop};
use crate::request::decodes_to_utf8;
use crate::value::{Misfit, Strictness};
use crate::{Request, Text, Time, Value};

const FORM: &str = "application/x-www-form-urlencoded";

impl Run<'_, '_> {
    pub(super) fn read_body(&mut self, fields: &[Field], line: u32) -> Result<(), Failure> {
        let conform = self.frame.world.conform(Strictness::Request);
        let body = parse_body(self.frame.request, fields)
            .and_then(|body| conform.object(&body, fields).map_err(Failure::misfits));
        self.note("body", line, body.is_ok(), || body.as_ref().map_or_else(Failure::to_string, |_| "fits".to_owned()));
        self.frame.set(0, body?);
        Ok(())
    }

    /// The reply, and its line.
    pub(super) async fn run_flow(&mut self, block: &Block) -> Result<(Response<Bytes>, u32), Failure> {
        let (program, context) = (&self.engine.program, &mut self.context);
        let mut host = FlowHost { program, context, fields: &mut self.fields, trace: &mut self.trace };
        match (Interpreter { frame: &mut self.frame, host: &mut host }).block(block).await {
            Err(Stop::Reply(reply, line)) => Ok((*reply, line)),
            Err(Stop::Fail(failure)) => Err(failure),
            Ok(_) => Err(Failure::internal("the flow ended without a reply")),
        }
    }
}

/// JSON, or the form encoding that OAuth clients send. `curl -d` labels JSON as a form, so the first byte decides.
fn parse_body(request: &Request<'_>, fields: &[Field]) -> Result<Value, Failure> {
    let unfit = |message: &str| Failure::misfits(vec![Misfit::new("", message)]);
    let body = request.body.unwrap_or_default().trim_ascii();
    let is_form = request
        .header(CONTENT_TYPE)?
        .and_then(|it| it.get(..FORM.len()))
        .is_some_and(|it| it.eq_ignore_ascii_case(FORM));
    if body.is_empty() || (is_form && !body.starts_with(b"{")) {
        if !decodes_to_utf8(body) {
            return Err(unfit("must be UTF-8"));
        }
        let mut pairs: Vec<(Text, Value)> = url::form_urlencoded::parse(body)
            .map(|(name, text)| ((*name).into(), form_value(&name, &text, fields)))
            .collect();
        pairs.sort_by(|(a, _), (b, _)| a.cmp(b));
        let is_repeated = pairs.iter().zip(pairs.iter().skip(1)).any(|((a, _), (b, _))| a == b);
        return if is_repeated { Err(unfit("must not repeat a name")) } else { Ok(Value::object(pairs)) };
    }
    match serde_json::from_slice(body) {
        Ok(object @ Value::Object(_)) => Ok(object),
        Err(error) if error.is_data() => Err(unfit("must not repeat a name")),
        _ => Err(unfit("must be a JSON object")),
    }
}

/// A form has only text, so its numbers and bools are read by their fields' types.
fn form_value(name: &str, text: &str, fields: &[Field]) -> Value {
    let field = fields.iter().find(|field| field.json_path() == [name]);
    let is_spelled = field.is_some_and(|field| matches!(field.ty.required(), Type::Int | Type::Bool | Type::Duration));
    is_spelled.then(|| serde_json::from_str(text).ok()).flatten().unwrap_or_else(|| text.into())
}

struct FlowHost<'r, 'a> {
    program: &'r Program,
    context: &'r mut Context<'a>,
    fields: &'r mut Vec<(Text, Value)>,
    trace: &'r mut Trace,
}

impl Host for FlowHost<'_, '_> {
    async fn step(&mut self, call: Call, arguments: Value, may_be_caught: bool, line: u32) -> Result<Value, Failure> {
        let part = self.program.part(call.component)?;
        let before = may_be_caught.then(|| self.context.savepoint());
        let result = part.component.step(call.verb, &arguments, self.context).await;
        if let (Err(_), Some(before)) = (&result, before) {
            self.context.roll_back_to(before);
        }
        self.trace.note("step", line, result.is_ok(), || {
            let finding = result.as_ref().map_or_else(Failure::to_string, |_| "done".to_owned());
            format!("{} {}: {finding}", call.verb, part.shape.name)
        });
        result.map_err(|failure| {
            if failure.is_foreign() { failure.with_reason("invalid") } else { failure }.by(call.component)
        })
    }

    async fn direct(&mut self, direction: Direction) -> Result<Value, Failure> {
        let Direction::Log(fields) = direction else {
            return Err(Failure::internal("a test's statement is in a flow"));
        };
        self.fields.extend(fields);
        Ok(Value::None)
    }

    fn now(&self) -> Time {
        self.context.now()
    }
}
