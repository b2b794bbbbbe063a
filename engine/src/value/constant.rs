//! Converts the checker's constants, such as option values and field defaults, into run-time
//! values.

use std::convert::Infallible;

use wicketgate_dsl::Constant;

use super::Value;

/// The value of a constant that contains no setting. A field's default is such a constant after
/// `Settings::fill_fields`. A setting that remains becomes `none`.
pub(crate) fn literal(constant: &Constant) -> Value {
    let Ok(value) = Value::of_constant(constant, &|_| Ok::<_, Infallible>(Value::None));
    value
}

impl Value {
    /// Converts a constant. `setting` supplies the value of the setting at a given position.
    pub(crate) fn of_constant<E>(constant: &Constant, setting: &dyn Fn(usize) -> Result<Self, E>) -> Result<Self, E> {
        let inner = |constant| Self::of_constant(constant, setting);
        Ok(match constant {
            Constant::Null => Self::Null,
            Constant::Bool(flag) => Self::Bool(*flag),
            Constant::Int(number) => Self::Int(*number),
            Constant::String(text) => text.into(),
            Constant::Duration(millis) => Self::Duration(*millis),
            Constant::Setting(position) => setting(*position)?,
            Constant::List(items) => Self::List(items.iter().map(inner).collect::<Result<_, E>>()?),
            Constant::Object(members) => {
                let members = members.iter().map(|(name, value)| Ok((name.as_str().into(), inner(value)?)));
                Self::Object(members.collect::<Result<_, E>>()?)
            }
            _ => Self::None,
        })
    }
}

/// A `setting` becomes `none`. [`Setup`](crate::plugin::Setup) gives typed fields with their
/// settings filled in.
impl From<&Constant> for Value {
    fn from(constant: &Constant) -> Self {
        literal(constant)
    }
}
