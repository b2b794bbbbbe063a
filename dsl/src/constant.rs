//! Values that are known before any request arrives: the values of options, the defaults of fields,
//! and the literals in expressions.

/// A literal, or a reference to a `setting` or `secret` that is read at start-up.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Constant {
    /// `none`: the absence of a value.
    None,
    /// `null`: the JSON value, which is distinct from `none`.
    Null,
    /// `true` or `false`.
    Bool(bool),
    /// A whole number.
    Int(i64),
    /// Text, or the name of a role, scope or permission.
    String(String),
    /// A length of time in milliseconds.
    Duration(i64),
    /// `[a, b]`.
    List(Vec<Constant>),
    /// `{ a: b }`: the members' names and values. They are in the order of the declared fields if
    /// the type has any, and otherwise in the order written.
    Object(Vec<(String, Constant)>),
    /// A reference to a `setting` or `secret`, by its index among the policy's settings and
    /// secrets. The value is not known while the policy is being checked.
    Setting(usize),
}

impl Constant {
    /// A duration of this many seconds.
    pub const fn seconds(seconds: i64) -> Self {
        Self::Duration(seconds.saturating_mul(1000))
    }

    /// The text, if this is a string literal.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::String(text) => Some(text),
            _ => None,
        }
    }

    /// The member called `name`, if this is an object that has one.
    pub fn get(&self, name: &str) -> Option<&Constant> {
        match self {
            Self::Object(members) => members.iter().find(|(key, _)| key == name).map(|(_, value)| value),
            _ => None,
        }
    }
}

impl From<&str> for Constant {
    fn from(text: &str) -> Self {
        Self::String(text.to_owned())
    }
}
