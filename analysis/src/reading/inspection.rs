//! Whether a policy's expressions look into values of some types, or only pass them along.
//!
//! Fewer grants or an earlier expiry can only narrow access, unless a condition reads them: `when not (...)` may then
//! let in someone new.

use std::collections::HashMap;

use wicketgate_dsl::Type;
use wicketgate_dsl::checked::{
    Action, Block, CallerField, ComponentId, Expr, Fallback, Function, Operator, Policy, Raise, Slot,
};

use super::reliance::can_fail;
use super::walk;

pub(crate) struct Inspection<'p> {
    policy: &'p Policy,
    is_watched: fn(&Type) -> bool,
    /// The locals that may hold a watched value, with as much of their types as is known.
    locals: HashMap<Slot, Type>,
    /// Whether any body, step or expression has a watched value, if only to pass it along.
    pub is_used: bool,
    /// Whether anything depends on a watched value.
    pub by_content: bool,
    /// Whether anything may depend on the order of a list of them.
    pub by_order: bool,
}

impl<'p> Inspection<'p> {
    pub(crate) fn of(policy: &'p Policy, is_watched: fn(&Type) -> bool) -> Self {
        let mut found =
            Self { policy, is_watched, locals: HashMap::new(), is_used: false, by_content: false, by_order: false };
        for surface in &policy.components {
            // A backend may read a forwarded value in any way.
            surface.forward.iter().for_each(|(_, value)| found.inspect(value));
            found.log(&surface.log);
        }
        for endpoint in &policy.endpoints {
            found.locals.clear();
            let body = endpoint.flow.iter().find_map(|flow| flow.body.clone());
            let body = body.and_then(|fields| found.typed(Type::Object(fields)));
            found.bind(Some(0), body);
            let conditions = endpoint.allows.iter().flat_map(|allow| &allow.condition);
            conditions.chain(endpoint.limits.iter().flat_map(|limit| &limit.key)).for_each(|it| found.inspect(it));
            endpoint.flow.iter().for_each(|flow| drop(found.block(&flow.block)));
        }
        found
    }

    fn typed(&mut self, ty: Type) -> Option<Type> {
        let holds_one = ty.contains(&self.is_watched);
        self.is_used |= holds_one;
        holds_one.then_some(ty)
    }

    fn bind(&mut self, slot: Option<Slot>, ty: Option<Type>) {
        if let Some((slot, ty)) = slot.zip(ty) {
            self.locals.entry(slot).and_modify(|known| *known = Type::Json).or_insert(ty);
        }
    }

    fn inspect(&mut self, expr: &Expr) {
        if let Some(ty) = self.expr(expr) {
            self.by_content = true;
            self.by_order |= !(self.is_watched)(ty.required());
        }
    }

    /// `json` stands for any value that may hold a watched one.
    fn blend(parts: impl IntoIterator<Item = Option<Type>>) -> Option<Type> {
        (parts.into_iter().flatten().count() > 0).then_some(Type::Json)
    }

    fn expr(&mut self, expr: &Expr) -> Option<Type> {
        let policy = self.policy;
        let identity = |id: &ComponentId| policy.components.get(*id).map(|it| &it.interface.identity);
        match expr {
            Expr::Local(slot) => self.locals.get(slot).cloned(),
            Expr::Identity(id, field) => self.typed(identity(id)?.get(*field)?.ty.clone()),
            Expr::WholeIdentity(id) => self.typed(Type::Object(identity(id)?.clone())),
            Expr::Caller(CallerField::Roles) => self.typed(Type::Role.list()),
            Expr::Caller(CallerField::Scopes) => self.typed(Type::Scope.list()),
            Expr::Caller(CallerField::Permissions) => self.typed(Type::Permission.list()),
            Expr::Field { of, name, .. } => match self.expr(of)?.required() {
                Type::Object(fields) => self.typed(fields.iter().find(|field| field.name == *name)?.ty.clone()),
                _ => Some(Type::Json),
            },
            Expr::Call(Function::PermissionsOf, roles) => {
                let roles = self.pass_along(roles);
                self.typed(Type::Permission.list()).or(roles)
            }
            Expr::Binary(Operator::In, item, list) => {
                self.inspect(item);
                self.by_content |= self.expr(list).is_some();
                None
            }
            Expr::Each { list, item, filter, result } => {
                let items = self.expr(list).map(|ty| match ty.required() {
                    Type::List(item) => (**item).clone(),
                    _ => Type::Json,
                });
                self.bind(Some(*item), items.clone());
                filter.iter().for_each(|filter| self.inspect(filter));
                Self::blend([items.filter(|ty| !matches!(ty, Type::Object(_))), self.expr(result)])
            }
            Expr::List(items) => self.pass_along(items).map(Type::list),
            Expr::Object(_) | Expr::Call(Function::InSeconds, _) | Expr::Binary(Operator::Add, ..) => {
                self.pass_along(walk::operands(expr))
            }
            // Less of the one operand can make the result more.
            Expr::Binary(Operator::OrElse, inverted, kept) | Expr::Binary(Operator::Subtract, kept, inverted) => {
                let inverted = self.expr(inverted);
                self.by_content |= inverted.is_some();
                Self::blend([inverted, self.expr(kept)])
            }
            Expr::Cast(value, ty) => {
                self.inspect(value);
                let ty = self.typed(ty.clone());
                self.by_content |= ty.is_some();
                ty
            }
            Expr::Constant(_)
            | Expr::Caller(
                CallerField::Surface
                | CallerField::Subject
                | CallerField::Account
                | CallerField::Tenant
                | CallerField::Actor,
            )
            | Expr::Path(_)
            | Expr::PathRest(_)
            | Expr::Query(_)
            | Expr::Header(_)
            | Expr::Request(_)
            | Expr::Now
            | Expr::Text(_)
            | Expr::Not(_)
            | Expr::Binary(..)
            | Expr::Call(..)
            | Expr::If(..)
            | Expr::Match(..) => {
                walk::operands(expr).into_iter().for_each(|operand| self.inspect(operand));
                None
            }
        }
    }

    fn pass_along<'e>(&mut self, values: impl IntoIterator<Item = &'e Expr>) -> Option<Type> {
        Self::blend(values.into_iter().map(|value| self.expr(value)))
    }

    /// A log line gives the client nothing, but may fail its request.
    fn log(&mut self, fields: &[(String, Expr)]) {
        self.pass_along(fields.iter().map(|(_, value)| value).filter(|value| can_fail(value)));
    }

    fn raise(&mut self, raise: &Raise) {
        raise.details.iter().for_each(|details| self.inspect(details));
    }

    fn block(&mut self, block: &Block) -> Option<Type> {
        block.iter().fold(None, |_, statement| {
            let ty = self.action(&statement.action);
            self.bind(statement.slot, ty.clone());
            ty
        })
    }

    fn action(&mut self, action: &Action) -> Option<Type> {
        match action {
            Action::Value(value) => self.expr(value),
            Action::Step { component, step, arguments } => {
                let spec = self.policy.components.get(*component)?.interface.steps.get(*step)?;
                for (parameter, argument) in spec.parameters.iter().zip(arguments) {
                    // What is stored under another type can no longer be followed, and a step may refuse a longer time.
                    let may_be_bounded = matches!(parameter.ty.required(), Type::Time | Type::Duration);
                    if may_be_bounded || !parameter.ty.contains(&self.is_watched) {
                        self.inspect(argument);
                    } else if matches!(self.expr(argument), Some(Type::Optional(_) | Type::Json)) {
                        // A default stands in for `none`, as after `??`.
                        self.by_content |= parameter.default.is_some();
                    }
                }
                self.typed(spec.output.clone())
            }
            Action::Block(block) => self.block(block),
            Action::Else(tried, Fallback::Raise(raise)) => {
                self.raise(raise);
                self.action(tried).map(|ty| ty.required().clone())
            }
            Action::Else(tried, Fallback::Block(block)) => {
                let ty = self.action(tried);
                self.by_content |= ty.is_some();
                Self::blend([ty, self.block(block)])
            }
            Action::If { condition, binding, then, otherwise } => {
                let ty = self.action(condition);
                self.by_content |= ty.is_some();
                self.bind(*binding, ty);
                Self::blend([self.block(then), self.block(otherwise)])
            }
            Action::Match { subject, arms, otherwise } => {
                self.inspect(subject);
                Self::blend(arms.iter().map(|(_, block)| block).chain([otherwise]).map(|block| self.block(block)))
            }
            Action::Require(condition, raise) => {
                self.inspect(condition);
                self.raise(raise);
                None
            }
            Action::Fail(raise) => {
                self.raise(raise);
                None
            }
            Action::Reply { body, headers, .. } => {
                self.pass_along(body.iter().chain(headers.iter().map(|(_, value)| value)));
                None
            }
            Action::Log(fields) => {
                self.log(fields);
                None
            }
            // No flow holds these.
            Action::Send(_)
            | Action::Example(_)
            | Action::Export(..)
            | Action::Expect(_)
            | Action::Advance(_)
            | Action::Repeat(..) => {
                (self.is_used, self.by_content, self.by_order) = (true, true, true);
                Some(Type::Json)
            }
        }
    }
}
