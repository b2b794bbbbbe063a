//! Converts the checker's constants, such as option values and field defaults, into run-time
//! values.

use std::convert::Infallible;

use wicketgate_dsl::Constant;

use super::Value;

/// Converts a constant, reading any setting in it as `none`. Use it where the settings have already
/// been replaced by their values, as they have in a field's default.
pub(crate) fn without_settings(constant: &Constant) -> Value {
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
            // `Constant::None`. The type is non-exhaustive, so it needs a wildcard.
            _ => Self::None,
        })
    }
}

/// A setting becomes `none`. To read an option that may be a setting, use
/// [`Setup::value`](crate::plugin::Setup::value).
impl From<&Constant> for Value {
    fn from(constant: &Constant) -> Self {
        without_settings(constant)
    }
}
