//! The types of the policy language.

use std::fmt;

use crate::Constant;

/// The type of an expression, field or option.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Type {
    /// No value can have this type: the items of `[]`, or a block that ends in `fail` or `reply`.
    Never,
    /// `bool`.
    Bool,
    /// `int`: 64 bits, signed.
    Int,
    /// `string`.
    String,
    /// `email`: a string that is checked and lower-cased where it enters.
    Email,
    /// `time`: an instant.
    Time,
    /// `duration`.
    Duration,
    /// `role`: the name of a declared role.
    Role,
    /// `scope`: the name of a declared scope.
    Scope,
    /// `permission`: the name of a declared permission.
    Permission,
    /// `"a" | "b"`: one of these strings.
    OneOf(Vec<String>),
    /// `secret`: text that may go only to a step that asks for a secret.
    Secret,
    /// A credential just issued: a secret that the reply may carry.
    Credential,
    /// `json`: any value without secrets.
    Json,
    /// `[T]`.
    List(Box<Type>),
    /// `T?`. The type of `none` is `Optional(Never)`.
    Optional(Box<Type>),
    /// `{ name: T }`.
    Object(Vec<Field>),
    /// An object with keys of the author's choosing. Only kinds declare this, for options and
    /// arguments.
    Map(Box<Type>),
}

impl Type {
    /// `[T]`.
    pub fn list(self) -> Self {
        Self::List(Box::new(self))
    }

    /// `T?`, which is the same as `T??`.
    pub fn optional(self) -> Self {
        if self.is_optional() { self } else { Self::Optional(Box::new(self)) }
    }

    /// An object whose values all have this type.
    pub fn map(self) -> Self {
        Self::Map(Box::new(self))
    }

    /// One of the given strings.
    pub fn one_of<'a>(choices: impl IntoIterator<Item = &'a str>) -> Self {
        Self::OneOf(choices.into_iter().map(str::to_owned).collect())
    }

    /// An object with the given fields.
    pub fn object(fields: impl IntoIterator<Item = Field>) -> Self {
        Self::Object(fields.into_iter().collect())
    }

    /// Whether `none` is a value of this type.
    pub fn is_optional(&self) -> bool {
        matches!(self, Self::Optional(_))
    }

    /// The type without its `?`.
    pub fn required(&self) -> &Self {
        match self {
            Self::Optional(inner) => inner,
            other => other,
        }
    }

    /// Whether this type, or any type within it, passes `test`.
    pub fn contains(&self, test: &dyn Fn(&Type) -> bool) -> bool {
        test(self)
            || match self {
                Self::List(inner) | Self::Optional(inner) | Self::Map(inner) => inner.contains(test),
                Self::Object(fields) => fields.iter().any(|field| field.ty.contains(test)),
                _ => false,
            }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Never => f.write_str("nothing"),
            Self::Bool => f.write_str("bool"),
            Self::Int => f.write_str("int"),
            Self::String => f.write_str("string"),
            Self::Email => f.write_str("email"),
            Self::Time => f.write_str("time"),
            Self::Duration => f.write_str("duration"),
            Self::Role => f.write_str("role"),
            Self::Scope => f.write_str("scope"),
            Self::Permission => f.write_str("permission"),
            Self::Secret => f.write_str("secret"),
            Self::Credential => f.write_str("credential"),
            Self::Json => f.write_str("json"),
            Self::OneOf(choices) => {
                let quoted: Vec<String> = choices.iter().map(|choice| format!("{choice:?}")).collect();
                f.write_str(&quoted.join(" | "))
            }
            Self::List(item) => write!(f, "[{item}]"),
            Self::Optional(inner) => match &**inner {
                Self::Never => f.write_str("none"),
                Self::OneOf(choices) if choices.len() > 1 => write!(f, "({inner})?"),
                _ => write!(f, "{inner}?"),
            },
            Self::Object(fields) if fields.is_empty() => f.write_str("{}"),
            Self::Object(fields) => {
                let fields: Vec<String> = fields.iter().map(|field| format!("{}: {}", field.name, field.ty)).collect();
                write!(f, "{{ {} }}", fields.join(", "))
            }
            Self::Map(value) => write!(f, "{{ NAME: {value} }}"),
        }
    }
}

/// A named, typed member of an object, a body, a token or a step's arguments.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Field {
    /// The name that expressions use.
    pub name: String,
    /// The type of the value.
    pub ty: Type,
    /// `name: T = value`: the value when none is given.
    pub default: Option<Constant>,
    /// `name = value`: the default is the only value allowed.
    pub fixed: bool,
    /// `name: T at "a"."b"`: where the value sits in JSON. Empty means under `name`.
    pub at: Vec<String>,
}

impl Field {
    /// A field with no default.
    pub fn new(name: &str, ty: Type) -> Self {
        Self { name: name.to_owned(), ty, default: None, fixed: false, at: Vec::new() }
    }

    /// Gives the field a default.
    pub fn or(mut self, default: Constant) -> Self {
        self.default = Some(default);
        self
    }

    /// Whether a value must be given.
    pub fn is_required(&self) -> bool {
        self.default.is_none() && !self.ty.is_optional()
    }

    /// The keys that lead to the value in JSON.
    pub fn json_path(&self) -> &[String] {
        if self.at.is_empty() { std::slice::from_ref(&self.name) } else { &self.at }
    }
}
