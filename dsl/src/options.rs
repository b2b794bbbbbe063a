//! The options of a surface, service or model: what a kind accepts, and what a policy wrote.

use crate::{Constant, Field, MorePermissive, Type};

/// An option that a kind accepts.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OptionSpec {
    /// The word that starts the option's line.
    pub name: &'static str,
    /// What follows the word.
    pub ty: OptionType,
    /// Whether the policy must write it.
    pub required: bool,
    /// The value when the policy does not.
    pub default: Option<Constant>,
    /// The largest duration or number allowed.
    pub maximum: Option<Constant>,
    /// One sentence for the manual and for error messages.
    pub doc: &'static str,
    /// Which values are more permissive, if the kind has said.
    pub more_permissive: Option<MorePermissive>,
    /// An option that, when it is set, makes `more_permissive` untrue.
    pub unordered_with: Option<&'static str>,
    /// Whether the option is a [flag](Self::flag).
    pub is_flag: bool,
}

/// What follows an option's name.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum OptionType {
    /// A literal of this type. A `setting` may stand for a string; only a `secret` may stand for a
    /// secret.
    Value(Type),
    /// Typed fields in braces.
    Fields,
}

impl OptionSpec {
    /// An option that takes a value and may be left out.
    pub fn new(name: &'static str, ty: Type, doc: &'static str) -> Self {
        Self { ty: OptionType::Value(ty), ..Self::fields(name, doc) }
    }

    /// A `bool` option for which `false` means the same as leaving it out. Read it with
    /// [`Options::flag`].
    pub fn flag(name: &'static str, doc: &'static str) -> Self {
        Self { is_flag: true, ..Self::new(name, Type::Bool, doc) }
    }

    /// An option that takes typed fields and may be left out.
    pub fn fields(name: &'static str, doc: &'static str) -> Self {
        Self {
            name,
            ty: OptionType::Fields,
            required: false,
            default: None,
            maximum: None,
            doc,
            more_permissive: None,
            unordered_with: None,
            is_flag: false,
        }
    }

    /// Makes the option required.
    pub fn required(mut self) -> Self {
        self.required = true;
        self
    }

    /// Gives the option a default.
    pub fn or(mut self, default: Constant) -> Self {
        self.default = Some(default);
        self
    }

    /// Caps a duration or number.
    pub fn at_most(mut self, maximum: Constant) -> Self {
        self.maximum = Some(maximum);
        self
    }

    /// Says which values accept more, so that `wicketgate diff` can tell whether a change to the
    /// option widens or narrows access.
    pub fn more_permissive(mut self, direction: MorePermissive) -> Self {
        self.more_permissive = Some(direction);
        self
    }

    /// Says that [`more_permissive`](Self::more_permissive) is not true while the option `other` is
    /// set.
    pub fn unordered_with(mut self, other: &'static str) -> Self {
        self.unordered_with = Some(other);
        self
    }
}

/// The value of one option.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OptionValue {
    /// For [`OptionType::Value`].
    Value(Constant),
    /// For [`OptionType::Fields`].
    Fields(Vec<Field>),
}

/// Where a request carries a surface's credential.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// `from bearer`: the `Authorization` header.
    Bearer,
    /// `from header "Name"`, with the name in lower case.
    Header(String),
    /// `from cookie "name"`.
    Cookie(String),
}

/// The options that a policy wrote, type-checked and with defaults filled in.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// The options by name. Not a stable API.
    #[doc(hidden)]
    pub values: Vec<(&'static str, OptionValue)>,
    /// A surface's `from` line. Empty for a surface that only steps use.
    pub sources: Vec<Source>,
}

impl Options {
    fn find(&self, name: &str) -> Option<&OptionValue> {
        self.values.iter().find(|(key, _)| *key == name).map(|(_, value)| value)
    }

    /// An option's value.
    pub fn get(&self, name: &str) -> Option<&Constant> {
        match self.find(name)? {
            OptionValue::Value(value) => Some(value),
            OptionValue::Fields(_) => None,
        }
    }

    /// An option that is a string literal.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_str()
    }

    /// An option that is a number.
    pub fn int(&self, name: &str) -> Option<i64> {
        match self.get(name)? {
            Constant::Int(number) => Some(*number),
            _ => None,
        }
    }

    /// An option that is a duration, in milliseconds.
    pub fn millis(&self, name: &str) -> Option<i64> {
        match self.get(name)? {
            Constant::Duration(millis) => Some(*millis),
            _ => None,
        }
    }

    /// Whether an option is `true`.
    pub fn flag(&self, name: &str) -> bool {
        self.get(name) == Some(&Constant::Bool(true))
    }

    /// An option that is typed fields, or none.
    pub fn fields(&self, name: &str) -> &[Field] {
        match self.find(name) {
            Some(OptionValue::Fields(fields)) => fields,
            _ => &[],
        }
    }
}
