//! What an expression relies on.

use wicketgate_dsl::checked::{ComponentId, Expr, Function, Operator, RequestField};
use wicketgate_dsl::{Constant, Type};

use super::walk;

pub(crate) fn reads_caller(expr: &Expr) -> bool {
    walk::contains(expr, &|part| matches!(part, Expr::Caller(_)))
}

pub(crate) fn reads_identity(expr: &Expr, surface: ComponentId) -> bool {
    walk::contains(expr, &|part| matches!(part, Expr::Identity(id, _) | Expr::WholeIdentity(id) if *id == surface))
}

/// Whether evaluating it can end the request: a repeated header, a setting that is not set, a value that grows too large.
pub(crate) fn can_fail(expr: &Expr) -> bool {
    walk::contains(expr, &|part| {
        match part {
        Expr::Constant(constant) => may_name_a_setting(constant),
        Expr::Call(function, _) => !matches!(function, Function::Length | Function::StartsWith | Function::EndsWith),
        Expr::Binary(operator, ..) => match operator {
            Operator::Add | Operator::Subtract => true,
            Operator::Or
            | Operator::And
            | Operator::Equal
            | Operator::NotEqual
            | Operator::Less
            | Operator::LessOrEqual
            | Operator::Greater
            | Operator::GreaterOrEqual
            | Operator::In
            | Operator::OrElse => false,
        },
        Expr::Request(field) => match field {
            RequestField::BodySha256 => true,
            RequestField::Id | RequestField::Ip | RequestField::Method | RequestField::Path | RequestField::PathSha256 => false,
        },
        Expr::Cast(_, ty) => ty.contains(&|ty| {
            matches!(ty, Type::Object(fields) if fields.iter().flat_map(|field| &field.default).any(may_name_a_setting))
        }),
        Expr::Query(_) | Expr::Header(_) | Expr::Text(_) | Expr::Each { .. } => true,
        Expr::Local(_)
        | Expr::Identity(..)
        | Expr::WholeIdentity(_)
        | Expr::Caller(_)
        | Expr::Path(_)
        | Expr::PathRest(_)
        | Expr::Now
        | Expr::Field { .. }
        | Expr::List(_)
        | Expr::Object(_)
        | Expr::Not(_)
        | Expr::If(..)
        | Expr::Match(..) => false,
    }
    })
}

pub(super) fn may_name_a_setting(constant: &Constant) -> bool {
    match constant {
        Constant::None
        | Constant::Null
        | Constant::Bool(_)
        | Constant::Int(_)
        | Constant::String(_)
        | Constant::Duration(_) => false,
        Constant::List(items) => items.iter().any(may_name_a_setting),
        Constant::Object(members) => members.iter().any(|(_, value)| may_name_a_setting(value)),
        _ => true,
    }
}
