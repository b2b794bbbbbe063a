//! What one verified credential says.

use std::sync::{Arc, OnceLock};

use http::{HeaderName, HeaderValue};
use wicketgate_dsl::checked::{self, ComponentId, GrantKind, Party};

use crate::plugin::{Failure, Field, Members, Verified};
use crate::value::{Conform, DataOrigin, GrantSet, GrantTable, NONE, Text, Value, has_type};

/// Where a surface's identity keeps what the engine reads.
#[derive(Debug)]
pub(crate) struct Shape {
    pub component: ComponentId,
    pub name: String,
    pub fields: Vec<Text>,
    pub context_only: bool,
    pub vocabulary: Arc<GrantTable>,
    declared: Vec<Field>,
    /// By [`Party`].
    parties: [Option<usize>; 4],
    grants: Vec<(usize, GrantKind)>,
    /// Whether it has a field of each kind.
    has_roles: bool,
    has_scopes: bool,
    has_permissions: bool,
}

impl Shape {
    pub(crate) fn new(component: ComponentId, declared: &checked::Component, vocabulary: Arc<GrantTable>) -> Self {
        let fields = &declared.interface.identity;
        let grants: Vec<_> =
            fields.iter().enumerate().filter_map(|(at, field)| Some((at, GrantKind::held_by(&field.ty)?))).collect();
        Self {
            component,
            name: declared.name.clone(),
            fields: fields.iter().map(|field| field.name.as_str().into()).collect(),
            context_only: declared.interface.context_only,
            vocabulary,
            declared: fields.clone(),
            parties: Party::ALL.map(|party| party.position(fields)),
            has_roles: declared.carries(GrantKind::Role),
            has_scopes: declared.carries(GrantKind::Scope),
            has_permissions: declared.carries(GrantKind::Permission),
            grants,
        }
    }

    /// The checker has trusted the declared types, so a plug-in's slip must not reach an `allow` line.
    fn arrange(&self, named: &Value) -> Result<Vec<Value>, Failure> {
        let unfit = |problem: String| Failure::internal(format!("`{}` gave an identity in which {problem}", self.name));
        if let Some((name, _)) = named.members().iter().find(|(name, _)| !self.fields.contains(name)) {
            return Err(unfit(format!("{name} is not declared")));
        }
        let conform = Conform { vocabulary: &self.vocabulary, origin: DataOrigin::External };
        let fitted = self.declared.iter().map(|field| conform.field(named.get(&field.name).clone(), field));
        fitted.collect::<Result<_, _>>().map_err(|misfits| unfit(Failure::misfits(misfits).detail()))
    }

    fn fits(&self, values: &[Value]) -> bool {
        values.len() == self.declared.len()
            && values.iter().zip(&self.declared).all(|(value, field)| has_type(value, &field.ty))
    }

    fn position_of(&self, party: Party) -> Option<usize> {
        *self.parties.get(party as usize)?
    }

    fn numbers_of(&self, values: &[Value]) -> Vec<(Party, Text)> {
        let spell = |party| Some((party, values.get(self.position_of(party)?)?.as_int()?.to_string().into()));
        Party::ALL.into_iter().filter_map(spell).collect()
    }

    fn grants_of(&self, values: &[Value]) -> GrantSet {
        let [mut held, mut listed, mut of_roles, mut of_scopes] = <[GrantSet; 4]>::default();
        for (position, kind) in &self.grants {
            let names = match values.get(*position) {
                Some(Value::List(names)) => names,
                Some(name) => std::slice::from_ref(name),
                None => &[],
            };
            for grant in names.iter().filter_map(|name| self.vocabulary.find(*kind, name.as_str()?)) {
                match kind {
                    GrantKind::Permission => listed.add(&grant.itself),
                    GrantKind::Role => {
                        held.add(&grant.itself);
                        of_roles.add(&grant.permissions);
                    }
                    GrantKind::Scope => {
                        held.add(&grant.itself);
                        of_scopes.add(&grant.permissions);
                    }
                }
            }
        }
        let mut permissions = match (self.has_permissions, self.has_roles) {
            (true, _) => listed,
            (false, true) => of_roles,
            (false, false) => of_scopes.clone(),
        };
        if self.has_scopes && self.vocabulary.scopes_narrow {
            permissions.keep_only(&of_scopes);
        }
        held.add(&permissions);
        held
    }
}

/// The values of a surface's `forward` and `log` lines.
#[derive(Debug, Default)]
pub(crate) struct Annotations {
    pub forward: Vec<(HeaderName, Value)>,
    pub log: Vec<(Text, Value)>,
}

/// Made only from a verifier's [`Verified`].
#[derive(Debug)]
pub(crate) struct Facts {
    pub shape: Arc<Shape>,
    pub grants: GrantSet,
    pub confirmation: Option<Value>,
    pub annotations: OnceLock<Annotations>,
    pub(super) headers: OnceLock<Vec<(HeaderName, HeaderValue)>>,
    values: Vec<Value>,
    /// The parties that are an `int`, in decimal.
    numbers: Vec<(Party, Text)>,
}

impl Facts {
    pub(crate) fn new(shape: Arc<Shape>, verified: Verified) -> Result<Self, Failure> {
        let values = match verified.members {
            Members::Named(named) => shape.arrange(&named)?,
            Members::InOrder(values) if shape.fits(&values) => values,
            Members::InOrder(_) => {
                return Err(Failure::internal("a verifier did not give the identity that it declared"));
            }
        };
        Ok(Self {
            grants: shape.grants_of(&values),
            numbers: shape.numbers_of(&values),
            shape,
            confirmation: verified.confirmation,
            annotations: OnceLock::new(),
            headers: OnceLock::new(),
            values,
        })
    }

    pub(crate) fn value(&self, position: usize) -> &Value {
        self.values.get(position).unwrap_or(&NONE)
    }

    pub(crate) fn whole(&self) -> Value {
        Value::object(self.shape.fields.iter().cloned().zip(self.values.iter().cloned()))
    }

    pub(crate) fn party(&self, party: Party) -> Option<&str> {
        match self.value(self.shape.position_of(party)?) {
            Value::Text(text) => Some(text),
            _ => self.numbers.iter().find(|(which, _)| *which == party).map(|(_, text)| &**text),
        }
    }

    pub(crate) fn names(&self, kind: GrantKind) -> impl Iterator<Item = &str> {
        self.shape.vocabulary.names(&self.grants, kind)
    }
}
