//! Reads a flow's body and runs its statements.

use bytes::Bytes;
use http::Response;
use wicketgate_dsl::{Field, GeneralReason};

use super::{Run, Trace, body};
use crate::plugin::{Context, Failure};
use crate::program::{Block, Call, Direction, Host, Interpreter, Program, Stop};
use crate::value::{DataOrigin, Text, Time, Value};

impl Run<'_, '_> {
    pub(super) fn read_body(&mut self, fields: &[Field], line: u32) -> Result<(), Failure> {
        let conform = self.frame.world.conform(DataOrigin::Client);
        let body = body::parse(self.frame.request, fields)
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
            if failure.is_foreign() { failure.with_cause(GeneralReason::Invalid) } else { failure }.by(call.component)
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
