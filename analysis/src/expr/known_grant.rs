//! Evaluates a condition for a credential about which only one grant is known. `report` uses this
//! for its access matrix: `when user.role != guest` is false for the column `guest`, and true for
//! every other role.

use wicketgate_dsl::checked::{CallerField, ComponentId, Expr, Function, Grant, GrantKind, Operator, Policy, walk};
use wicketgate_dsl::{Constant, Type};

use super::partial_eval::{PartialResult, compare, literal, partial_eval};
use crate::grants::{holds, implied};

/// A credential about which only one thing is known: it holds `grant`.
pub(crate) struct KnownGrant<'p> {
    pub policy: &'p Policy,
    pub surface: ComponentId,
    /// Whether the credential is the rule's caller, and so is what `caller.roles` describes.
    pub is_caller: bool,
    pub grant: &'p Grant,
}

impl KnownGrant<'_> {
    /// Evaluates as much of `condition` as the grant decides.
    pub(crate) fn evaluate(&self, condition: &Expr) -> PartialResult {
        let evaluation = partial_eval(condition, true, &|part| self.evaluate_comparison(part));
        // A part that cannot be evaluated but mentions the grant probably depends on it.
        let is_named = |part: &Expr| {
            let mut given = implied(self.policy, self.grant).chain([self.grant]);
            (self.evaluate_comparison(part).is_none() && given.any(|grant| walk::names(part, &grant.name)))
                .then_some(!matches!(part, Expr::Binary(Operator::NotEqual, ..)))
        };
        let may_have_support = partial_eval(condition, true, &is_named).has_supporting_part;
        PartialResult { has_supporting_part: evaluation.has_supporting_part || may_have_support, ..evaluation }
    }

    /// The value of one comparison, if the grant decides it.
    fn evaluate_comparison(&self, part: &Expr) -> Option<bool> {
        let Expr::Binary(operator, left, right) = part else { return None };
        let name = Constant::String(self.grant.name.clone());
        match (self.is_the_grant(left), self.is_the_grant(right)) {
            (true, false) => compare(*operator, &name, &literal(right)?),
            (false, true) => compare(*operator, &literal(left)?, &name),
            _ if *operator == Operator::In => self.is_in(literal(left)?.as_str()?, right),
            _ => None,
        }
    }

    /// The positions and types of the identity's fields that hold grants of this kind.
    fn fields(&self) -> Vec<(usize, &Type)> {
        let identity = self.policy.components.get(self.surface).map_or(&[][..], |it| &it.interface.identity);
        let types = identity.iter().map(|field| field.ty.required()).enumerate();
        types.filter(|(_, ty)| GrantKind::held_by(ty) == Some(self.grant.kind)).collect()
    }

    /// If `expr` reads the only field that can hold the grant, returns that field's type.
    fn own_field(&self, expr: &Expr) -> Option<&Type> {
        match (expr, self.fields().as_slice()) {
            (Expr::Binary(Operator::OrElse, given, _), _) => self.own_field(given),
            (Expr::Identity(id, field), [(only, ty)]) if (*id, field) == (self.surface, only) => Some(ty),
            _ => None,
        }
    }

    /// Whether `expr` reads a field that holds exactly one grant, which must then be this grant.
    fn is_the_grant(&self, expr: &Expr) -> bool {
        self.own_field(expr).is_some_and(|ty| GrantKind::of(ty).is_some())
    }

    /// The value of `name in list`, if the grant decides it.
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
                // If the only field of this kind holds a single name, the credential has no other
                // grant of this kind. It may still have any grant of another kind.
                let is_alone = matches!(self.fields().as_slice(), [(_, ty)] if GrantKind::of(ty).is_some());
                let others = self.policy.grants.iter().filter(|it| it.kind != self.grant.kind).chain([self.grant]);
                let most: Vec<String> = others.map(|grant| grant.name.clone()).collect();
                (is_alone && !holds(self.policy, surface, &most, wanted)).then_some(false)
            }
            _ => (name == self.grant.name && self.own_field(list).is_some()).then_some(true),
        }
    }
}
