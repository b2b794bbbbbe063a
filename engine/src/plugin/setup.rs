//! What a kind is given at start-up.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use wicketgate_dsl::{Constant, Interface, Options, Problem, checked};

use super::Heirlooms;
use crate::config::{BuildProblem, Mode, Settings, Unset};
use crate::ports::{Outage, Random};
use crate::value::Value;

/// Why a component cannot be built.
#[derive(Debug)]
pub struct SetupError(pub(crate) SetupFault);

#[derive(Debug)]
pub(crate) enum SetupFault {
    /// Switches the component off. In production, a setting that has no default stops the start before that matters.
    Unset(String),
    Invalid(BuildProblem),
}

impl SetupError {
    /// The environment variable that is not set, if that is why the component cannot be built.
    pub fn unset_variable(&self) -> Option<&str> {
        match &self.0 {
            SetupFault::Unset(variable) => Some(variable),
            SetupFault::Invalid(_) => None,
        }
    }

    pub(crate) fn saying(message: String) -> Self {
        Self(SetupFault::Invalid(BuildProblem::new(message, None)))
    }
}

impl fmt::Display for SetupError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            SetupFault::Unset(variable) => write!(f, "{variable} is not set"),
            SetupFault::Invalid(problem) => problem.fmt(f),
        }
    }
}

impl std::error::Error for SetupError {}

impl From<Unset> for SetupError {
    fn from(Unset(variable): Unset) -> Self {
        Self(SetupFault::Unset(variable))
    }
}

impl From<Vec<Problem>> for SetupError {
    fn from(problems: Vec<Problem>) -> Self {
        Self::saying(problems.into_iter().map(|problem| problem.message).collect::<Vec<_>>().join("; "))
    }
}

impl From<Outage> for SetupError {
    fn from(outage: Outage) -> Self {
        Self::saying(outage.to_string())
    }
}

/// One use of a kind, with its settings read.
pub struct Setup<'a> {
    pub(crate) declared: &'a checked::Component,
    pub(crate) settings: &'a mut Settings,
    pub(crate) random: &'a dyn Random,
    pub(crate) mode: Mode,
    pub(crate) inherited: &'a Heirlooms,
    pub(crate) heirlooms: &'a mut Heirlooms,
}

impl<'a> Setup<'a> {
    /// The name that the policy gave it.
    pub fn name(&self) -> &'a str {
        &self.declared.name
    }

    /// Its options as written. In typed fields, settings are filled in.
    pub fn options(&self) -> &'a Options {
        &self.declared.options
    }

    /// What [`Kind::declare`](super::Kind::declare) returned.
    pub fn interface(&self) -> &'a Interface {
        &self.declared.interface
    }

    /// An option with its settings filled in, or `none` if it was left out.
    pub fn value(&self, option: &str) -> Result<Value, SetupError> {
        Ok(self.options().get(option).map_or(Ok(Value::None), |constant| self.settings.resolve(constant))?)
    }

    /// An option that the kind cannot work without. If it is a setting that is `none`, passing the error on switches the
    /// component off, so that only what uses it answers 503.
    pub fn needed(&self, option: &str) -> Result<Value, SetupError> {
        match (self.value(option)?, self.setting(option)) {
            (Value::None, Some(setting)) => Err(Unset(setting.variable.clone()).into()),
            (value, _) => Ok(value),
        }
    }

    /// Like [`needed`](Self::needed), but in development a setting with no value gives nothing, so that the kind can
    /// use a stand-in.
    pub fn needed_outside_development(&self, option: &str) -> Result<Option<Value>, SetupError> {
        match self.needed(option) {
            Err(SetupError(SetupFault::Unset(_))) if self.mode == Mode::Development => Ok(None),
            other => other.map(Some),
        }
    }

    /// What the engine is for.
    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// State that outlives a [reload](crate::Builder::reload_from), such as fetched keys. Whoever asks for the same type
    /// and `key`, in this engine or its successor, gets the same value, so the key must name all that it depends on.
    pub fn carried_over<T: Any + Send + Sync>(&mut self, key: &str, make: impl FnOnce() -> T) -> Arc<T> {
        let state = self.heirlooms.get(key).or_else(|| self.inherited.get(key)).unwrap_or_else(|| Arc::new(make()));
        self.heirlooms.keep(key, state.clone());
        state
    }

    fn setting(&self, option: &str) -> Option<&checked::Setting> {
        match self.options().get(option)? {
            Constant::Setting(position) => self.settings.declared.get(*position),
            _ => None,
        }
    }

    /// A secret of our own choosing. In development, one that is not set becomes 64 random bytes in hex.
    pub fn generated_secret(&mut self, option: &str) -> Result<Value, SetupError> {
        let random = self.random;
        self.generated_secret_with(option, || {
            let mut bytes = [0; 64];
            random.fill(&mut bytes)?;
            Ok(data_encoding::HEXLOWER.encode(&bytes))
        })
    }

    /// A secret that, in development, `generate` makes when it is not set.
    pub fn generated_secret_with(
        &mut self,
        option: &str,
        generate: impl FnOnce() -> Result<String, SetupError>,
    ) -> Result<Value, SetupError> {
        match self.needed(option) {
            Err(SetupError(SetupFault::Unset(variable))) if self.mode == Mode::Development => {
                let secret = Value::secret(generate()?);
                self.settings.generate(&variable, secret.clone());
                Ok(secret)
            }
            other => other,
        }
    }

    /// Reports that an option's value will not do. The message follows its name: "is shorter than 32 bytes".
    pub fn invalid(&self, option: &str, message: impl fmt::Display) -> SetupError {
        let place = format!("`{option}` of `{}`", self.name());
        let subject = self.setting(option).map_or(place.clone(), |setting| format!("{} ({place})", setting.variable));
        SetupError(SetupFault::Invalid(BuildProblem::new(format!("{subject} {message}"), self.setting(option))))
    }
}
