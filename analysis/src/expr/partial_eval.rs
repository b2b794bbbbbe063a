//! Evaluates a condition as far as is possible without a request. `probe` uses this to find
//! conditions that are always true, and `report` uses it to fill in the access matrix.

use wicketgate_dsl::Constant;
use wicketgate_dsl::checked::{Expr, Operator};

use super::dependencies::may_name_a_setting;

/// What is known about a condition when only some of its parts can be evaluated.
#[derive(Clone, Copy)]
pub(crate) struct PartialResult {
    /// The condition's value, or `None` if it depends on a part that is unknown.
    pub truth: Option<bool>,
    /// Whether some known part has the value that the whole condition needs in order to be true.
    pub has_supporting_part: bool,
}

/// Whether a condition is true of every request.
pub(crate) fn always_holds(condition: &Expr) -> bool {
    let of_literals = |part: &Expr| match part {
        Expr::Binary(operator, left, right) => compare(*operator, &literal(left)?, &literal(right)?),
        _ => Some(literal(part)? == Constant::Bool(true)),
    };
    partial_eval(condition, true, &of_literals).truth == Some(true)
}

/// Evaluates `not`, `and` and `or`, and asks `known` for the value of every other part. `wanted` is
/// the value that `part` must have for the whole condition to be true.
pub(super) fn partial_eval(part: &Expr, wanted: bool, known: &impl Fn(&Expr) -> Option<bool>) -> PartialResult {
    match part {
        Expr::Not(inner) => {
            let inner = partial_eval(inner, !wanted, known);
            PartialResult { truth: inner.truth.map(|truth| !truth), ..inner }
        }
        Expr::Binary(operator @ (Operator::And | Operator::Or), left, right) => {
            let (left, right) = (partial_eval(left, wanted, known), partial_eval(right, wanted, known));
            let decisive = Some(*operator == Operator::Or);
            let truth =
                if [left.truth, right.truth].contains(&decisive) { decisive } else { left.truth.and(right.truth) };
            PartialResult {
                truth,
                has_supporting_part: (left.has_supporting_part || right.has_supporting_part) && truth != Some(!wanted),
            }
        }
        _ => {
            let truth = known(part);
            PartialResult { truth, has_supporting_part: truth == Some(wanted) }
        }
    }
}

/// The expression's value if it is written out in the policy. A setting is not a literal, because
/// the environment can change it.
pub(super) fn literal(expr: &Expr) -> Option<Constant> {
    match expr {
        Expr::Constant(constant) if !may_name_a_setting(constant) => Some(constant.clone()),
        Expr::List(items) => items.iter().map(literal).collect::<Option<_>>().map(Constant::List),
        _ => None,
    }
}

/// Applies a comparison operator to two literals. Returns `None` for any other operator.
pub(super) fn compare(operator: Operator, left: &Constant, right: &Constant) -> Option<bool> {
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
