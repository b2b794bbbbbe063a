//! The roles, scopes and permissions of `policy.gate`, as sets.

use std::fmt;
use std::ops::{BitAnd, BitOr};

const NAMES: [&str; 12] =
    ["viewer", "editor", "admin", "auditor", "deployer", "read", "write", "view", "edit", "manage", "audit", "export"];

/// What each role and scope brings with it.
const IMPLIED: [&[&str]; 7] = [
    &["view"],
    &["viewer", "view", "edit"],
    &["editor", "viewer", "view", "edit", "manage"],
    &["view", "audit"],
    &["edit"],
    &["view", "audit"],
    &["view", "edit", "manage", "export"],
];

/// A set of grants, with one bit for each of `NAMES`.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Grants(u16);

impl Grants {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const ROLES: Self = Self(0b1_1111);
    pub(crate) const SCOPES: Self = Self(0b11 << 5);
    pub(crate) const PERMISSIONS: Self = Self(0b1_1111 << 7);
    /// The scopes, and the permission that no role lists. No membership bounds these.
    pub(crate) const BEYOND_ROLES: Self = Self(Self::SCOPES.0 | 1 << 11);

    pub(crate) fn named<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        Self(names.into_iter().fold(0, |set, name| set | 1 << NAMES.iter().position(|it| *it == name).unwrap()))
    }

    pub(crate) fn names(self) -> Vec<&'static str> {
        NAMES.into_iter().enumerate().filter(|(bit, _)| self.0 >> bit & 1 == 1).map(|(_, name)| name).collect()
    }

    /// These grants, the roles that they extend, and the permissions that they list.
    pub(crate) fn expanded(self) -> Self {
        let held = IMPLIED.iter().enumerate().filter(|(bit, _)| self.0 >> bit & 1 == 1);
        self | Self::named(held.flat_map(|(_, implied)| implied.iter().copied()))
    }

    pub(crate) fn contains(self, other: Self) -> bool {
        self & other == other
    }
}

impl BitAnd for Grants {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOr for Grants {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl fmt::Debug for Grants {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{}]", self.names().join(" "))
    }
}
