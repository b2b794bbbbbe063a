//! The values of a policy's `setting` and `secret` lines.

use wicketgate_dsl::checked::{Component, Setting};
use wicketgate_dsl::{Constant, Field, OptionValue, Type};

use crate::value::{Value, literal};

/// The variable that would have to be set.
#[derive(Clone, Debug)]
pub(crate) struct Unset(pub String);

pub(crate) struct Settings {
    pub declared: Vec<Setting>,
    values: Vec<Option<Value>>,
    /// Secrets made up for variables that were not set.
    pub generated: Vec<(String, Value)>,
}

impl Settings {
    pub(crate) fn read(declared: &[Setting], environment: &dyn Fn(&str) -> Option<String>) -> Self {
        let read = |setting: &Setting| match environment(&setting.variable).filter(|text| !text.is_empty()) {
            Some(text) if setting.secret => Some(Value::secret(text)),
            Some(text) => Some(text.into()),
            None => setting.default.as_ref().map(literal),
        };
        Self { declared: declared.to_vec(), values: declared.iter().map(read).collect(), generated: Vec::new() }
    }

    pub(crate) fn unset(&self) -> impl Iterator<Item = &Setting> {
        self.declared.iter().zip(&self.values).filter(|(_, value)| value.is_none()).map(|(setting, _)| setting)
    }

    /// Gives `variable` a made-up value, for every secret that reads it.
    pub(crate) fn generate(&mut self, variable: &str, secret: Value) {
        for (setting, value) in self.declared.iter().zip(&mut self.values) {
            if setting.variable == variable && setting.secret {
                *value = Some(secret.clone());
            }
        }
        self.generated.push((variable.to_owned(), secret));
    }

    pub(crate) fn resolve(&self, constant: &Constant) -> Result<Value, Unset> {
        Value::of_constant(constant, &|position| {
            let unset = || Unset(self.declared.get(position).map(|it| it.variable.clone()).unwrap_or_default());
            self.values.get(position).cloned().flatten().ok_or_else(unset)
        })
    }

    /// The component with no setting left in any of its typed fields.
    pub(crate) fn fill_component(&self, declared: &Component) -> Result<Component, Unset> {
        let mut component = declared.clone();
        for (_, option) in &mut component.options.values {
            if let OptionValue::Fields(fields) = option {
                self.fill_fields(fields)?;
            }
        }
        self.fill_fields(&mut component.interface.identity)?;
        component.interface.steps.iter_mut().try_for_each(|step| self.fill_fields(&mut step.parameters))?;
        Ok(component)
    }

    /// Puts values in the place of the settings that fields have as defaults or fixed values, at any depth.
    pub(crate) fn fill_fields(&self, fields: &mut [Field]) -> Result<(), Unset> {
        fields.iter_mut().try_for_each(|field| {
            field.default.iter_mut().try_for_each(|default| self.fill(default))?;
            self.fill_type(&mut field.ty)
        })
    }

    pub(crate) fn fill_type(&self, ty: &mut Type) -> Result<(), Unset> {
        match ty {
            Type::List(inner) | Type::Optional(inner) | Type::Map(inner) => self.fill_type(inner),
            Type::Object(fields) => self.fill_fields(fields),
            _ => Ok(()),
        }
    }

    fn fill(&self, constant: &mut Constant) -> Result<(), Unset> {
        match constant {
            // The checker keeps secrets out of fields.
            Constant::Setting(_) => *constant = self.resolve(constant)?.as_str().map_or(Constant::None, Constant::from),
            Constant::List(items) => items.iter_mut().try_for_each(|item| self.fill(item))?,
            Constant::Object(members) => members.iter_mut().try_for_each(|(_, member)| self.fill(member))?,
            _ => {}
        }
        Ok(())
    }
}
