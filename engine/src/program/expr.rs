//! Compiles expressions to closures.

use std::sync::Arc;

use http::HeaderName;
use percent_encoding::percent_decode_str;
use wicketgate_dsl::checked::{CallerField, Expr, GrantKind, Operator, Party, RequestField};
use wicketgate_dsl::{Constant, Field};

use super::bounds::within_bounds;
use super::{Frame, functions, operators};
use crate::config::{Settings, Unset};
use crate::plugin::Failure;
use crate::records::digest;
use crate::value::{DataOrigin, Text, Value, literal};

const UNKNOWN_IP: &str = "unknown";

pub(crate) type Evaluate = Box<dyn Fn(&mut Frame<'_>) -> Result<Value, Failure> + Send + Sync>;

fn closure(evaluate: impl Fn(&mut Frame<'_>) -> Result<Value, Failure> + Send + Sync + 'static) -> Evaluate {
    Box::new(evaluate)
}

fn lacking(Unset(variable): Unset) -> Evaluate {
    closure(move |_| Err(Failure::not_configured(&variable)))
}

/// Turns checked policy into code, with its settings filled in.
pub(crate) struct Compiler<'a> {
    pub settings: &'a Settings,
    /// The fields of the body, within a flow.
    pub body: &'a [Field],
    /// Within a limit's key, `request.ip` is the address's network.
    pub is_limit_key: bool,
}

impl<'a> Compiler<'a> {
    pub(crate) fn new(settings: &'a Settings) -> Self {
        Self { settings, body: &[], is_limit_key: false }
    }

    pub(crate) fn named<N>(&self, members: &[(String, Expr)], name: impl Fn(&str) -> Option<N>) -> Vec<(N, Evaluate)> {
        members.iter().filter_map(|(key, value)| Some((name(key)?, self.expr(value)))).collect()
    }

    pub(crate) fn all(&self, exprs: &[Expr]) -> Vec<Evaluate> {
        exprs.iter().map(|expr| self.expr(expr)).collect()
    }

    pub(crate) fn expr(&self, expr: &Expr) -> Evaluate {
        match expr {
            Expr::Constant(constant) => self.constant(constant),
            &Expr::Local(slot) => closure(move |frame| Ok(frame.slot(slot).clone())),
            &Expr::Identity(surface, position) => closure(move |frame| {
                Ok(frame.identity.of(surface).map(|facts| facts.value(position).clone()).unwrap_or_default())
            }),
            &Expr::WholeIdentity(surface) => {
                closure(move |frame| Ok(frame.identity.of(surface).map(|facts| facts.whole()).unwrap_or_default()))
            }
            &Expr::Caller(field) => closure(move |frame| Ok(caller(frame, field))),
            &Expr::Path(position) => closure(move |frame| Ok(frame.path.segments.get(position).map(|it| &**it).into())),
            &Expr::PathRest(position) => {
                closure(move |frame| Ok(frame.path.segments.get(position..).unwrap_or_default().join("/").into()))
            }
            Expr::Query(name) => {
                let name = name.clone();
                closure(move |frame| Ok(frame.request.query(&name)?.into()))
            }
            Expr::Header(name) => match HeaderName::try_from(name) {
                Ok(name) => closure(move |frame| Ok(frame.request.header(&name)?.into())),
                Err(_) => closure(|_| Ok(Value::None)),
            },
            Expr::Request(RequestField::Ip) if self.is_limit_key => {
                closure(|frame| Ok(frame.request.network().unwrap_or_else(|| UNKNOWN_IP.to_owned()).into()))
            }
            &Expr::Request(field) => closure(move |frame| request(frame, field)),
            Expr::Now => closure(|frame| Ok(frame.now.into())),
            Expr::Field { of, name, position } => self.field(of, name.as_str().into(), *position),
            Expr::List(items) => {
                let items = self.all(items);
                closure(move |frame| Ok(Value::List(items.iter().map(|item| item(frame)).collect::<Result<_, _>>()?)))
            }
            Expr::Object(members) => {
                let members = self.named(members, |name| Some(Text::from(name)));
                closure(move |frame| Ok(Value::Object(evaluate_members(&members, frame)?.into())))
            }
            Expr::Text(parts) => self.text(parts),
            Expr::Not(operand) => {
                let operand = self.expr(operand);
                closure(move |frame| Ok(matches!(operand(frame)?, Value::Bool(false)).into()))
            }
            Expr::Binary(operator, left, right) => self.binary(*operator, left, right),
            Expr::Call(function, arguments) => {
                let (function, arguments) = (*function, self.all(arguments));
                closure(move |frame| {
                    let values = arguments.iter().map(|argument| argument(frame)).collect::<Result<Vec<_>, _>>()?;
                    functions::call(function, &values, frame.world)
                })
            }
            Expr::Cast(value, ty) => {
                let (value, mut ty) = (self.expr(value), ty.clone());
                if let Err(unset) = self.settings.fill_type(&mut ty) {
                    return lacking(unset);
                }
                closure(move |frame| {
                    Ok(frame.world.conform(DataOrigin::Client).value(value(frame)?, &ty).unwrap_or_default())
                })
            }
            Expr::If(condition, then, otherwise) => {
                let (condition, then, otherwise) = (self.expr(condition), self.expr(then), self.expr(otherwise));
                closure(move |frame| if condition(frame)?.is_true() { then(frame) } else { otherwise(frame) })
            }
            Expr::Match(subject, arms, otherwise) => {
                let (subject, otherwise) = (self.expr(subject), self.expr(otherwise));
                let arms: Vec<_> = arms.iter().map(|(patterns, arm)| (literals(patterns), self.expr(arm))).collect();
                closure(move |frame| choose(&arms, &subject(frame)?).unwrap_or(&otherwise)(frame))
            }
            Expr::Each { list, item, filter, result } => self.each(list, *item, filter.as_deref(), result),
        }
    }

    pub(super) fn constant(&self, constant: &Constant) -> Evaluate {
        match self.settings.resolve(constant) {
            Ok(value) => closure(move |_| Ok(value.clone())),
            Err(unset) => lacking(unset),
        }
    }

    fn field(&self, of: &Expr, name: Text, position: usize) -> Evaluate {
        let of = self.expr(of);
        closure(move |frame| {
            let object = of(frame)?;
            Ok(match object.members().get(position) {
                Some((found, value)) if *found == name => value.clone(),
                _ => object.get(&name).clone(),
            })
        })
    }

    fn text(&self, parts: &[Expr]) -> Evaluate {
        let parts = self.all(parts);
        closure(move |frame| {
            let (mut text, mut is_secret) = (String::new(), false);
            for part in &parts {
                let value = part(frame)?;
                is_secret |= matches!(value, Value::Secret(_));
                text += &value
                    .expose_as_text()
                    .ok_or_else(|| Failure::internal("a value in a string is absent or not text"))?;
                within_bounds(text.len())?;
            }
            Ok(if is_secret { Value::secret(text) } else { text.into() })
        })
    }

    fn binary(&self, operator: Operator, left: &Expr, right: &Expr) -> Evaluate {
        // The commonest guard, `surface.field == path.name`, copies neither side.
        if let (Operator::Equal, &Expr::Identity(surface, field), &Expr::Path(segment))
        | (Operator::Equal, &Expr::Path(segment), &Expr::Identity(surface, field)) = (operator, left, right)
        {
            return closure(move |frame| {
                let held = frame.identity.of(surface).and_then(|facts| facts.value(field).as_str());
                Ok(frame.path.segments.get(segment).is_some_and(|asked| held == Some(asked)).into())
            });
        }
        let (left, right) = (self.expr(left), self.expr(right));
        match operator {
            Operator::Or => closure(move |frame| Ok((left(frame)?.is_true() || right(frame)?.is_true()).into())),
            Operator::And => closure(move |frame| Ok((left(frame)?.is_true() && right(frame)?.is_true()).into())),
            Operator::OrElse => closure(move |frame| match left(frame)? {
                value if value.is_none() => right(frame),
                value => Ok(value),
            }),
            _ => closure(move |frame| operators::apply(operator, &left(frame)?, &right(frame)?)),
        }
    }

    fn each(&self, list: &Expr, slot: usize, filter: Option<&Expr>, result: &Expr) -> Evaluate {
        let (list, filter, result) = (self.expr(list), filter.map(|filter| self.expr(filter)), self.expr(result));
        closure(move |frame| {
            let Value::List(items) = list(frame)? else { return Ok(Value::None) };
            let (mut results, mut weight) = (Vec::new(), 0usize);
            for item in items.iter() {
                frame.spend_iteration()?;
                frame.set(slot, item.clone());
                if filter.as_ref().map_or(Ok(true), |filter| filter(frame).map(|kept| kept.is_true()))? {
                    let value = result(frame)?;
                    weight = weight.saturating_add(value.weight());
                    within_bounds(weight)?;
                    results.extend(Some(value).filter(|value| !value.is_none()));
                }
            }
            Ok(Value::List(Arc::from(results)))
        })
    }
}

pub(crate) fn evaluate_members<N: Clone>(
    members: &[(N, Evaluate)],
    frame: &mut Frame<'_>,
) -> Result<Vec<(N, Value)>, Failure> {
    members.iter().map(|(name, value)| Ok((name.clone(), value(frame)?))).collect()
}

pub(super) fn literals(patterns: &[Constant]) -> Vec<Value> {
    patterns.iter().map(literal).collect()
}

pub(crate) fn choose<'a, T>(arms: &'a [(Vec<Value>, T)], subject: &Value) -> Option<&'a T> {
    arms.iter().find(|(patterns, _)| patterns.contains(subject)).map(|(_, arm)| arm)
}

fn caller(frame: &Frame<'_>, field: CallerField) -> Value {
    let identity = &frame.identity;
    let names = |kind| identity.caller().map(|_| Value::list(identity.names(kind))).unwrap_or_default();
    match field {
        CallerField::Surface => identity.surface().into(),
        CallerField::Subject => identity.subject().into(),
        CallerField::Account => identity.account().into(),
        CallerField::Tenant => identity.caller().and_then(|caller| caller.party(Party::Tenant)).into(),
        CallerField::Actor => identity.actor().into(),
        CallerField::Roles => names(GrantKind::Role),
        CallerField::Scopes => names(GrantKind::Scope),
        CallerField::Permissions => names(GrantKind::Permission),
    }
}

fn request(frame: &mut Frame<'_>, field: RequestField) -> Result<Value, Failure> {
    Ok(match field {
        RequestField::Id => Value::Text(frame.request_id()),
        RequestField::Ip => frame.request.ip.map_or(UNKNOWN_IP.into(), |ip| ip.to_string().into()),
        RequestField::Method => frame.request.method.as_str().into(),
        // Routing refuses the escapes that decoding would make ambiguous. Only `render error` sees such a path.
        RequestField::Path => {
            let path = frame.request.path();
            // A last slash makes no difference to routing, so it must make none to a condition.
            let path = path.strip_suffix('/').filter(|rest| !rest.is_empty()).unwrap_or(path);
            (&*percent_decode_str(path).decode_utf8_lossy()).into()
        }
        RequestField::PathSha256 => digest::sha256_hex(frame.request.path().as_bytes()).into(),
        RequestField::BodySha256 => {
            digest::sha256_hex(frame.request.body.ok_or_else(|| Failure::internal("the body was not read"))?).into()
        }
    })
}
