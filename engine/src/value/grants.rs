//! The policy's roles, scopes and permissions. Each has a number, so a set of grants is a bit set,
//! and an `allow` rule checks its grants with a few word operations.

use foldhash::HashMap;
use smallvec::SmallVec;
use wicketgate_dsl::checked::{self, GrantId, GrantKind};

/// A set of roles, scopes and permissions.
#[derive(Clone, Debug, Default)]
pub(crate) struct GrantSet(SmallVec<[u64; 2]>);

impl GrantSet {
    pub(crate) fn insert(&mut self, grant: GrantId) {
        if self.0.len() <= grant / 64 {
            self.0.resize(grant / 64 + 1, 0);
        }
        if let Some(word) = self.0.get_mut(grant / 64) {
            *word |= 1 << (grant % 64);
        }
    }

    fn word(&self, position: usize) -> u64 {
        self.0.get(position).copied().unwrap_or(0)
    }

    pub(crate) fn contains(&self, grant: GrantId) -> bool {
        self.word(grant / 64) & (1 << (grant % 64)) != 0
    }

    /// Whether this set contains every grant in `needed`.
    pub(crate) fn covers(&self, needed: &Self) -> bool {
        needed.0.iter().enumerate().all(|(position, word)| word & !self.word(position) == 0)
    }

    /// Adds every grant in `other` to this set.
    pub(crate) fn add(&mut self, other: &Self) {
        if self.0.len() < other.0.len() {
            self.0.resize(other.0.len(), 0);
        }
        self.0.iter_mut().zip(&other.0).for_each(|(word, more)| *word |= more);
    }

    /// Removes every grant that is not in `other`.
    pub(crate) fn intersect(&mut self, other: &Self) {
        self.0.iter_mut().enumerate().for_each(|(position, word)| *word &= other.word(position));
    }

    pub(crate) fn remove(&mut self, other: &Self) {
        self.0.iter_mut().enumerate().for_each(|(position, word)| *word &= !other.word(position));
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.iter().all(|word| *word == 0)
    }
}

impl FromIterator<GrantId> for GrantSet {
    fn from_iter<I: IntoIterator<Item = GrantId>>(grants: I) -> Self {
        let mut set = Self::default();
        grants.into_iter().for_each(|grant| set.insert(grant));
        set
    }
}

/// One role, scope or permission, with the grants that it implies.
#[derive(Debug)]
pub(crate) struct Grant {
    pub name: Box<str>,
    pub kind: GrantKind,
    /// The grant, and the roles that it extends.
    pub itself: GrantSet,
    /// The permissions that a role or scope lists.
    pub permissions: GrantSet,
}

/// The roles, scopes and permissions that a policy declares.
#[derive(Debug)]
pub struct GrantTable {
    grants: Vec<Grant>,
    by_name: HashMap<Box<str>, GrantId>,
    /// Whether a credential's scopes restrict its permissions. They do if any scope lists
    /// permissions.
    pub(crate) scopes_narrow: bool,
    /// Every scope.
    pub(super) scopes: GrantSet,
    /// The grants that no membership can give: the scopes, and the permissions that no role lists.
    beyond_roles: GrantSet,
}

impl GrantTable {
    pub(crate) fn new(policy: &checked::Policy) -> Self {
        let declared = &policy.grants;
        let is_permission = |id: &GrantId| declared.get(*id).is_some_and(|grant| grant.kind == GrantKind::Permission);
        let grants: Vec<Grant> = (declared.iter().enumerate())
            .map(|(id, grant)| Grant {
                name: grant.name.as_str().into(),
                kind: grant.kind,
                itself: grant.implies.iter().copied().filter(|id| !is_permission(id)).chain([id]).collect(),
                permissions: grant.implies.iter().copied().filter(is_permission).collect(),
            })
            .collect();
        let of_kind = |kind: GrantKind| grants.iter().enumerate().filter(move |(_, grant)| grant.kind == kind);
        let scopes: GrantSet = of_kind(GrantKind::Scope).map(|(id, _)| id).collect();
        let mut beyond_roles: GrantSet = of_kind(GrantKind::Permission).map(|(id, _)| id).collect();
        of_kind(GrantKind::Role).for_each(|(_, role)| beyond_roles.remove(&role.permissions));
        beyond_roles.add(&scopes);
        Self {
            scopes,
            beyond_roles,
            by_name: grants.iter().enumerate().map(|(id, grant)| (grant.name.clone(), id)).collect(),
            scopes_narrow: policy.scopes_narrow(),
            grants,
        }
    }

    /// Whether the policy declares a role with this name.
    pub fn is_role(&self, name: &str) -> bool {
        self.find(GrantKind::Role, name).is_some()
    }

    /// The grants with these names, without those that the policy does not declare.
    pub(crate) fn named(&self, names: &[String]) -> GrantSet {
        names.iter().filter_map(|name| self.id(name)).collect()
    }

    /// The name of every grant in `set`.
    pub(crate) fn all_names<'a>(&'a self, set: &'a GrantSet) -> impl Iterator<Item = &'a str> {
        self.grants.iter().enumerate().filter(|(id, _)| set.contains(*id)).map(|(_, grant)| &*grant.name)
    }

    /// These roles, the roles that they extend, and the permissions of all of them.
    pub(crate) fn given_by_roles(&self, roles: &[String]) -> GrantSet {
        let mut given = GrantSet::default();
        for role in roles.iter().filter_map(|name| self.find(GrantKind::Role, name)) {
            given.add(&role.itself);
            given.add(&role.permissions);
        }
        given
    }

    /// The most that a credential may hold if its roles and permissions are bounded by `given`. Roles
    /// say nothing about grants that no role can give, so those stay the credential's own.
    pub(crate) fn ceiling_over(&self, mut given: GrantSet) -> GrantSet {
        given.add(&self.beyond_roles);
        given
    }

    /// The roles that both lists give, sorted. Each role counts together with the roles that it
    /// extends, so `admin` and `viewer` have `viewer` in common if `admin` extends it.
    pub(crate) fn common_roles(&self, held: &[String], limit: &[String]) -> Vec<&str> {
        let role = |name: &String| self.find(GrantKind::Role, name);
        let mut allowed = GrantSet::default();
        limit.iter().filter_map(role).for_each(|grant| allowed.add(&grant.itself));
        let mut names: Vec<&str> = Vec::new();
        for grant in held.iter().filter_map(role) {
            if allowed.covers(&grant.itself) {
                names.push(&grant.name);
            } else {
                let extended = self.names(&grant.itself, GrantKind::Role);
                names.extend(extended.filter(|name| self.id(name).is_some_and(|id| allowed.contains(id))));
            }
        }
        names.sort_unstable();
        names.dedup();
        names
    }

    /// Of the roles that `role` extends and that are in `ceiling`, the one that extends the most.
    pub(crate) fn nearest_role_within(&self, role: &str, ceiling: &GrantSet) -> Option<&str> {
        let extended = self.names(&self.find(GrantKind::Role, role)?.itself, GrantKind::Role);
        let remaining = extended.filter(|name| self.id(name).is_some_and(|id| ceiling.contains(id)));
        remaining.max_by_key(|name| {
            self.find(GrantKind::Role, name).map_or(0, |role| self.names(&role.itself, GrantKind::Role).count())
        })
    }

    pub(crate) fn id(&self, name: &str) -> Option<GrantId> {
        self.by_name.get(name).copied()
    }

    /// The grant with this name, if it is of the given type.
    pub(crate) fn find(&self, kind: GrantKind, name: &str) -> Option<&Grant> {
        self.grants.get(self.id(name)?).filter(|grant| grant.kind == kind)
    }

    /// The names of the roles, scopes or permissions in `set`, in the order of their declaration.
    pub(crate) fn names<'a>(&'a self, set: &'a GrantSet, kind: GrantKind) -> impl Iterator<Item = &'a str> {
        let members = self.grants.iter().enumerate().filter(move |(id, grant)| grant.kind == kind && set.contains(*id));
        members.map(|(_, grant)| &*grant.name)
    }
}
