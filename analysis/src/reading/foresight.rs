//! What can be told of a condition before any request.

use wicketgate_dsl::checked::{CallerField, ComponentId, Expr, Function, Grant, GrantKind, Operator, Policy};
use wicketgate_dsl::{Constant, Type};

use super::grants::{holds, implied};
use super::reliance::may_name_a_setting;
use super::walk;

#[derive(Clone, Copy)]
pub(crate) struct Outlook {
    /// Nothing if it depends on more than is known.
    pub truth: Option<bool>,
    /// Whether what is known makes some part come out as the whole needs it.
    pub is_helped: bool,
}

/// Whether a condition is true of every request.
pub(crate) fn always_holds(condition: &Expr) -> bool {
    let of_literals = |part: &Expr| match part {
        Expr::Binary(operator, left, right) => compare(*operator, &literal(left)?, &literal(right)?),
        _ => Some(literal(part)? == Constant::Bool(true)),
    };
    foresee(condition, true, &of_literals).truth == Some(true)
}

/// `wanted` is what the whole needs this part to be.
fn foresee(part: &Expr, wanted: bool, known: &impl Fn(&Expr) -> Option<bool>) -> Outlook {
    match part {
        Expr::Not(inner) => {
            let inner = foresee(inner, !wanted, known);
            Outlook { truth: inner.truth.map(|truth| !truth), ..inner }
        }
        Expr::Binary(operator @ (Operator::And | Operator::Or), left, right) => {
            let (left, right) = (foresee(left, wanted, known), foresee(right, wanted, known));
            let decisive = Some(*operator == Operator::Or);
            let truth =
                if [left.truth, right.truth].contains(&decisive) { decisive } else { left.truth.and(right.truth) };
            Outlook { truth, is_helped: (left.is_helped || right.is_helped) && truth != Some(!wanted) }
        }
        _ => {
            let truth = known(part);
            Outlook { truth, is_helped: truth == Some(wanted) }
        }
    }
}

fn literal(expr: &Expr) -> Option<Constant> {
    match expr {
        Expr::Constant(constant) if !may_name_a_setting(constant) => Some(constant.clone()),
        Expr::List(items) => items.iter().map(literal).collect::<Option<_>>().map(Constant::List),
        _ => None,
    }
}

fn compare(operator: Operator, left: &Constant, right: &Constant) -> Option<bool> {
    match (operator, left, right) {
        (Operator::Equal, ..) => Some(left == right),
        (Operator::NotEqual, ..) => Some(left != right),
        (Operator::In, _, Constant::List(items)) => Some(*left != Constant::None && items.contains(left)),
        (_, Constant::Int(a), Constant::Int(b)) | (_, Constant::Duration(a), Constant::Duration(b)) => match operator {
            Operator::Less => Some(a < b),
            Operator::LessOrEqual => Some(a <= b),
            Operator::Greater => Some(a > b),
            Operator::GreaterOrEqual => Some(a >= b),
            _ => None,
        },
        _ => None,
    }
}

/// A credential of which only one grant is known.
pub(crate) struct Holding<'p> {
    pub policy: &'p Policy,
    pub surface: ComponentId,
    pub is_caller: bool,
    pub grant: &'p Grant,
}

impl Holding<'_> {
    pub(crate) fn outlook(&self, condition: &Expr) -> Outlook {
        let outlook = foresee(condition, true, &|part| self.decide(part));
        // A part that names the grant in some other way may well turn on it.
        let is_named = |part: &Expr| {
            let mut given = implied(self.policy, self.grant).chain([self.grant]);
            (self.decide(part).is_none() && given.any(|grant| walk::names(part, &grant.name)))
                .then_some(!matches!(part, Expr::Binary(Operator::NotEqual, ..)))
        };
        let may_be_helped = foresee(condition, true, &is_named).is_helped;
        Outlook { is_helped: outlook.is_helped || may_be_helped, ..outlook }
    }

    fn decide(&self, part: &Expr) -> Option<bool> {
        let Expr::Binary(operator, left, right) = part else { return None };
        let name = Constant::String(self.grant.name.clone());
        match (self.is_the_grant(left), self.is_the_grant(right)) {
            (true, false) => compare(*operator, &name, &literal(right)?),
            (false, true) => compare(*operator, &literal(left)?, &name),
            _ if *operator == Operator::In => self.is_in(literal(left)?.as_str()?, right),
            _ => None,
        }
    }

    /// The credential's fields that hold grants of this kind.
    fn fields(&self) -> Vec<(usize, &Type)> {
        let identity = self.policy.components.get(self.surface).map_or(&[][..], |it| &it.interface.identity);
        let types = identity.iter().map(|field| field.ty.required()).enumerate();
        types.filter(|(_, ty)| GrantKind::held_by(ty) == Some(self.grant.kind)).collect()
    }

    /// The type of the one field that can hold the grant, if the expression is that field.
    fn own_field(&self, expr: &Expr) -> Option<&Type> {
        match (expr, self.fields().as_slice()) {
            (Expr::Binary(Operator::OrElse, given, _), _) => self.own_field(given),
            (Expr::Identity(id, field), [(only, ty)]) if (*id, field) == (self.surface, only) => Some(ty),
            _ => None,
        }
    }

    fn is_the_grant(&self, expr: &Expr) -> bool {
        self.own_field(expr).is_some_and(|ty| GrantKind::of(ty).is_some())
    }

    fn is_in(&self, name: &str, list: &Expr) -> Option<bool> {
        let wanted = self.policy.grants.iter().find(|grant| grant.name == name)?;
        let is_given = name == self.grant.name || implied(self.policy, self.grant).any(|it| it.name == name);
        match list {
            Expr::Call(Function::PermissionsOf, role) => {
                role.iter().all(|it| self.is_the_grant(it)).then_some(is_given)
            }
            Expr::Caller(CallerField::Roles | CallerField::Scopes | CallerField::Permissions) if self.is_caller => {
                let surface = self.policy.components.get(self.surface)?;
                if holds(self.policy, surface, std::slice::from_ref(&self.grant.name), wanted) {
                    return Some(true);
                }
                // With one field for one name, the credential has no other of this kind, whatever else it has.
                let is_alone = matches!(self.fields().as_slice(), [(_, ty)] if GrantKind::of(ty).is_some());
                let others = self.policy.grants.iter().filter(|it| it.kind != self.grant.kind).chain([self.grant]);
                let most: Vec<String> = others.map(|grant| grant.name.clone()).collect();
                (is_alone && !holds(self.policy, surface, &most, wanted)).then_some(false)
            }
            _ => (name == self.grant.name && self.own_field(list).is_some()).then_some(true),
        }
    }
}
