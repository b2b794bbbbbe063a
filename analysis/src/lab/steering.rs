//! Chooses fields, path parameters, queries and headers so as to make a condition true or false.
//!
//! This only proposes. Whether the condition then holds is worked out afresh.

use wicketgate_dsl::checked::{CallerField, ComponentId, Expr, Function, GrantKind, Operator, Party};
use wicketgate_dsl::{Source, Type};
use wicketgate_engine::Value;

use super::samples::Filler;
use super::scene::Scene;

/// What to set so as to set the expression.
fn unwrapped(expr: &Expr) -> &Expr {
    match expr {
        Expr::Binary(Operator::OrElse, inner, _) | Expr::Cast(inner, _) => unwrapped(inner),
        Expr::Call(Function::Lower | Function::FromSpelling, text) => text.first().map_or(expr, unwrapped),
        _ => expr,
    }
}

fn is_request_part(expr: &Expr) -> bool {
    matches!(unwrapped(expr), Expr::Path(_) | Expr::PathRest(_) | Expr::Query(_) | Expr::Header(_))
}

/// An address that starts or ends with `part`.
fn email_with(part: &str, function: Function) -> String {
    match (function, part.contains('@')) {
        (Function::StartsWith, true) => format!("{part}example.com"),
        (Function::StartsWith, false) => format!("{part}x@example.com"),
        (_, true) => format!("sample{part}"),
        (_, false) => format!("sample@x{part}"),
    }
}

impl Scene<'_> {
    /// Call it before each credential is minted, and once more after the last.
    pub(super) fn steer(&mut self, condition: &Expr, truth: bool, present: &[ComponentId]) {
        if self.evaluate(condition, present).is_some_and(|value| value.is_true() == truth) {
            return;
        }
        match condition {
            Expr::Not(inner) => self.steer(inner, !truth, present),
            Expr::Binary(operator @ (Operator::And | Operator::Or), left, right) => {
                self.steer(left, truth, present);
                if (*operator == Operator::And) == truth {
                    self.steer(right, truth, present);
                }
            }
            Expr::Binary(Operator::In, item, list) if truth => self.include(item, list, present),
            Expr::Binary(operator, left, right) => {
                // How far the left side should be above the right.
                let gap = match (operator, truth) {
                    (Operator::Less, true) | (Operator::GreaterOrEqual, false) => -1,
                    (Operator::Greater | Operator::NotEqual, true)
                    | (Operator::LessOrEqual | Operator::Equal, false) => 1,
                    (Operator::In, _) => return,
                    _ => 0,
                };
                if !self.copy(left, right, gap, present) && !self.copy(right, left, -gap, present) {
                    [left, right].into_iter().for_each(|side| self.fill(side));
                }
            }
            Expr::Call(function @ (Function::StartsWith | Function::EndsWith), arguments) => {
                let [text, part] = arguments.as_slice() else { return };
                if !truth {
                    self.copy(text, part, 1, present);
                } else if *self.type_of(text).required() != Type::Email {
                    self.copy(text, part, 0, present);
                } else if let Some(part) = self.evaluate(part, present).as_ref().and_then(Value::as_str) {
                    self.assign(text, &email_with(part, *function).into());
                }
            }
            flag => drop(self.assign(flag, &truth.into())),
        }
    }

    /// Sets `target` to the value of `origin`, or to one that is `gap` away from it.
    fn copy(&mut self, target: &Expr, origin: &Expr, gap: i64, present: &[ComponentId]) -> bool {
        // The request follows the credential, whose fields may not take just any text.
        let known = self.evaluate(origin, present).filter(|_| is_request_part(target) || !is_request_part(origin));
        let Some(value) = known else { return false };
        let value = match (value, self.type_of(target)) {
            (same, _) if gap == 0 => same,
            (Value::Int(number), _) => number.saturating_add(gap).into(),
            (Value::Bool(flag), _) => (!flag).into(),
            (value, ty) if *ty.required() == Type::Email => ["other@other.invalid", "else@else.test"]
                .map(Value::from)
                .into_iter()
                .find(|it| *it != value)
                .unwrap_or_default(),
            (value, ty) => {
                let fillers = [false, true].map(|flag| Filler { flag, text: "other", ..Filler::new(self.policy) });
                fillers.iter().map(|filler| filler.value(&ty)).find(|other| *other != value).unwrap_or_default()
            }
        };
        self.assign(target, &value)
    }

    /// Gives a value to a field that would be left out, so that the other side has one to follow.
    fn fill(&mut self, field: &Expr) {
        let ty = self.type_of(field);
        if ty.is_optional() || *field == Expr::Caller(CallerField::Actor) {
            self.assign(field, &Filler::new(self.policy).value(&ty));
        }
    }

    fn include(&mut self, item: &Expr, list: &Expr, present: &[ComponentId]) {
        let first = self.evaluate(list, present).and_then(|list| list.items().first().cloned());
        if first.is_some_and(|first| self.assign(item, &first)) {
            return;
        }
        let Some(item) = self.evaluate(item, present) else { return };
        if !matches!(list, Expr::Caller(CallerField::Roles | CallerField::Scopes | CallerField::Permissions)) {
            self.assign(list, &Value::list([item]));
        } else if let Some((caller, _)) = self.caller(present) {
            self.grant(caller, &item);
        }
    }

    fn type_of(&self, expr: &Expr) -> Type {
        let Expr::Identity(id, field) = unwrapped(expr) else { return Type::String };
        let field = self.policy.components.get(*id).and_then(|surface| surface.interface.identity.get(*field));
        field.map_or(Type::String, |field| field.ty.clone())
    }

    /// The field that `caller.subject` or `caller.actor` will read, if the caller is still to be minted.
    fn callers(&self, field: CallerField) -> Option<Expr> {
        let party = match field {
            CallerField::Subject => Party::Subject,
            CallerField::Actor => Party::Actor,
            _ => return None,
        };
        let mut surfaces =
            self.pending.iter().filter_map(|(it, _)| Some((it.surface, self.policy.components.get(it.surface)?)));
        let (id, surface) = surfaces.find(|(_, surface)| !surface.interface.context_only)?;
        let position = party.position(&surface.interface.identity)?;
        (*surface.interface.identity.get(position)?.ty.required() == Type::String)
            .then_some(Expr::Identity(id, position))
    }

    /// Whether the engine may refuse a request for having this part, whatever its `allow` lines say.
    fn is_judged_apart(&self, part: &Expr) -> bool {
        let mut sources = self.policy.components.iter().flat_map(|surface| &surface.options.sources);
        match part {
            Expr::Query(name) => name == "_method",
            Expr::Header(name) => match name.replace('_', "-").as_str() {
                "origin" | "sec-fetch-site" => sources.any(|source| matches!(source, Source::Cookie(_))),
                other => ["x-http-method-override", "x-http-method", "x-method-override"].contains(&other),
            },
            _ => false,
        }
    }

    fn grant(&mut self, surface: ComponentId, names: &Value) -> bool {
        let Some((holder, _)) = self.pending.iter_mut().find(|(holder, _)| holder.surface == surface) else {
            return false;
        };
        holder.grants.splice(0..0, names.items().iter().chain([names]).filter_map(Value::as_str).map(str::to_owned));
        true
    }

    /// Whether `target` is something that can still be chosen.
    pub(super) fn assign(&mut self, target: &Expr, value: &Value) -> bool {
        let text = match value {
            Value::Int(number) => Some(number.to_string()),
            Value::Bool(flag) => Some(flag.to_string()),
            other => other.as_str().map(str::to_owned),
        };
        let target = unwrapped(target);
        match (target, text) {
            (Expr::Caller(field), _) => return self.callers(*field).is_some_and(|own| self.assign(&own, value)),
            (_, Some(_)) if self.is_judged_apart(target) => return false,
            (Expr::Identity(id, _), _) if GrantKind::held_by(&self.type_of(target)).is_some() => {
                return self.grant(*id, value);
            }
            (Expr::Identity(id, field), text) => {
                let field = self.policy.components.get(*id).and_then(|surface| surface.interface.identity.get(*field));
                let pending = self.pending.iter_mut().find(|(holder, _)| holder.surface == *id);
                let Some(((_, wishes), field)) = pending.zip(field) else { return false };
                wishes.retain(|(name, _)| *name != field.name);
                // Such a field is read through `as`.
                let spelled = text.filter(|_| *field.ty.required() == Type::String);
                wishes.push((field.name.clone(), spelled.map_or_else(|| value.clone(), Value::from)));
            }
            (Expr::Path(position), Some(text)) if is_segment(&text) => {
                self.address.segments.iter_mut().skip(*position).take(1).for_each(|segment| segment.clone_from(&text));
            }
            (Expr::PathRest(position), Some(text)) if text.split('/').all(is_segment) => {
                self.address.segments.truncate(*position);
                self.address.segments.extend(text.split('/').map(str::to_owned));
            }
            (Expr::Query(name) | Expr::Header(name), text) => {
                let pairs = if matches!(target, Expr::Query(_)) { &mut self.query } else { &mut self.headers };
                pairs.retain(|(other, _)| other != name);
                pairs.extend(text.map(|text| (name.clone(), text)));
            }
            _ => return false,
        }
        true
    }
}

/// Whether a path may hold it without being refused as ambiguous.
fn is_segment(text: &str) -> bool {
    let is_unsafe = |letter: char| letter.is_control() || letter.is_whitespace() || "/\\;?#%".contains(letter);
    !text.chars().all(|letter| letter == '.') && !text.contains(is_unsafe)
}
