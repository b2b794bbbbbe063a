//! The oracle of the `programs` target. It evaluates a checked flow by walking its syntax tree and
//! shares no code with the engine's evaluator. Only the constructs that `generator` writes are
//! supported.

use std::collections::HashMap;

use serde_json::Value as Json;
use wicketgate_dsl::checked::{Action, Block, Expr, Fallback, Operator, Raise, RequestField, Slot};
use wicketgate_dsl::{Constant, Field};

use super::operations::{apply, call};
use super::stop::Stop;
use super::value::Value;
use crate::harness::START;

/// The state of one request. The method, the path and the time are fixed.
pub(super) struct Interpreter {
    query: Option<&'static str>,
    locals: HashMap<Slot, Value>,
}

/// Selects the first `match` arm that has a pattern equal to `subject`.
fn choose<'a, T>(arms: &'a [(Vec<Constant>, T)], subject: &Value, otherwise: &'a T) -> &'a T {
    let arm = arms.iter().find(|(patterns, _)| patterns.iter().any(|it| Value::of_constant(it) == *subject));
    arm.map_or(otherwise, |(_, arm)| arm)
}

fn truth(value: Value) -> Result<bool, Stop> {
    if let Value::Bool(flag) = value { Ok(flag) } else { Err(Stop::wrong_type(("the condition", value))) }
}

impl Interpreter {
    /// Starts a request with its parsed body in slot 0.
    pub(super) fn new(query: Option<&'static str>, body: &Json, fields: &[Field]) -> Self {
        Self { query, locals: [(0, Value::of_json(body).cast_fields(fields).unwrap())].into() }
    }

    pub(super) fn block(&mut self, block: &Block) -> Result<Value, Stop> {
        let mut last = Value::None;
        for statement in block {
            last = self.action(&statement.action)?;
            self.locals.extend(statement.slot.map(|slot| (slot, last.clone())));
        }
        Ok(last)
    }

    fn action(&mut self, action: &Action) -> Result<Value, Stop> {
        match action {
            Action::Value(value) => self.expr(value),
            Action::Block(block) => self.block(block),
            Action::Else(action, fallback) => match (self.action(action)?, fallback) {
                (value, _) if !value.is_none() => Ok(value),
                (_, Fallback::Raise(raise)) => self.raise(raise),
                (_, Fallback::Block(block)) => self.block(block),
            },
            Action::If { condition, binding, then, otherwise } => {
                let value = self.action(condition)?;
                self.locals.extend(binding.map(|slot| (slot, value.clone())));
                let holds = if binding.is_some() { !value.is_none() } else { truth(value)? };
                self.block(if holds { then } else { otherwise })
            }
            Action::Match { subject, arms, otherwise } => {
                let subject = self.expr(subject)?;
                self.block(choose(arms, &subject, otherwise))
            }
            Action::Require(condition, _) if self.holds(condition)? => Ok(Value::None),
            Action::Require(_, raise) | Action::Fail(raise) => self.raise(raise),
            Action::Reply { body: Some(body), .. } => Err(Stop::Reply(self.json(body)?)),
            other => panic!("{other:?} is never generated"),
        }
    }

    fn raise(&mut self, raise: &Raise) -> Result<Value, Stop> {
        Err(Stop::Fail(raise.error, raise.details.as_ref().map_or(Ok(Json::Null), |it| self.json(it))?))
    }

    /// Evaluates an expression to JSON. Printing and reparsing it rounds fractions in the same way
    /// as reading the engine's reply does.
    fn json(&mut self, expr: &Expr) -> Result<Json, Stop> {
        Ok(serde_json::from_str(&self.expr(expr)?.to_json().to_string()).unwrap())
    }

    fn holds(&mut self, condition: &Expr) -> Result<bool, Stop> {
        truth(self.expr(condition)?)
    }

    fn all(&mut self, exprs: &[Expr]) -> Result<Vec<Value>, Stop> {
        exprs.iter().map(|expr| self.expr(expr)).collect()
    }

    fn expr(&mut self, expr: &Expr) -> Result<Value, Stop> {
        Ok(match expr {
            Expr::Constant(constant) => Value::of_constant(constant),
            Expr::Local(slot) => self.locals.get(slot).ok_or_else(|| Stop::wrong_type("an unset name"))?.clone(),
            Expr::Path(_) => Some("p").into(),
            Expr::Query(_) => self.query.into(),
            Expr::Header(_) => Value::None,
            Expr::Request(RequestField::Method) => Some("POST").into(),
            Expr::Now => Value::Time(START * 1000),
            Expr::Field { of, name, .. } => self.expr(of)?.member(name),
            Expr::List(items) => Value::List(self.all(items)?),
            Expr::Object(members) => {
                let members = members.iter().map(|(name, value)| Ok((name.clone(), self.expr(value)?)));
                Value::Object(members.collect::<Result<_, Stop>>()?)
            }
            Expr::Text(parts) => {
                let parts = self.all(parts)?.into_iter().map(|part| match part {
                    Value::Text(text) => Ok(text),
                    Value::Int(number) => Ok(number.to_string()),
                    other => Err(Stop::wrong_type(("the insertion", other))),
                });
                Value::Text(parts.collect::<Result<_, _>>()?)
            }
            Expr::Not(operand) => Value::Bool(!self.holds(operand)?),
            Expr::Binary(Operator::And, left, right) => Value::Bool(self.holds(left)? && self.holds(right)?),
            Expr::Binary(Operator::Or, left, right) => Value::Bool(self.holds(left)? || self.holds(right)?),
            Expr::Binary(Operator::OrElse, left, right) => match self.expr(left)? {
                value if value.is_none() => self.expr(right)?,
                value => value,
            },
            Expr::Binary(operator, left, right) => apply(*operator, &self.expr(left)?, &self.expr(right)?)?,
            Expr::Call(function, arguments) => call(*function, &self.all(arguments)?)?,
            Expr::Cast(value, ty) => self.expr(value)?.cast(ty).unwrap_or(Value::None),
            Expr::If(condition, then, otherwise) => {
                let branch = if self.holds(condition)? { then } else { otherwise };
                self.expr(branch)?
            }
            Expr::Match(subject, arms, otherwise) => {
                let subject = self.expr(subject)?;
                self.expr(choose(arms, &subject, otherwise))?
            }
            Expr::Each { list, item, filter, result } => self.each(list, *item, filter.as_deref(), result)?,
            other => panic!("{other:?} is never generated"),
        })
    }

    /// Evaluates a list comprehension, dropping results that are `none`.
    fn each(&mut self, list: &Expr, slot: Slot, filter: Option<&Expr>, result: &Expr) -> Result<Value, Stop> {
        let items = match self.expr(list)? {
            Value::List(items) => items,
            absent if absent.is_none() => return Ok(Value::None),
            other => return Err(Stop::wrong_type(("a loop over", other))),
        };
        let mut results = Vec::new();
        for item in items {
            self.locals.insert(slot, item);
            if filter.map_or(Ok(true), |filter| self.holds(filter))? {
                results.extend(Some(self.expr(result)?).filter(|value| !value.is_none()));
            }
        }
        Ok(Value::List(results))
    }
}
