//! Holds a JWT's claims to a surface's declarations and to RFC 7519 section 4.1.

use wicketgate_engine::plugin::{
    Constant, Context, DataOrigin, Failure, Field, GeneralReason, MorePermissive, OptionSpec, Options, Problem, Setup,
    SetupError, Type,
};
use wicketgate_engine::{Text, Time, Value};

use super::payload::Members;
use super::{Binding, payload};
use crate::support::values::set_at_path;
use crate::support::{MINUTE, invalid};

pub(crate) const MAX_LEEWAY: i64 = 5 * MINUTE;

/// The claims that the engine itself reads. Their positions follow.
const REGISTERED: [&str; 5] = ["exp", "nbf", "iss", "aud", "cnf"];
const EXP: usize = 0;
const NBF: usize = 1;
const ISS: usize = 2;
const AUD: usize = 3;
const CNF: usize = 4;

/// What a surface requires of a payload.
pub(crate) struct ClaimRules {
    /// The top-level names to read.
    names: Vec<Box<str>>,
    claims: Vec<Claim>,
    issuer: Value,
    audience: Audience,
    leeway: i64,
}

/// Whom a token must be for.
pub(crate) enum Audience {
    Any,
    /// With `none`, the token must have no `aud`.
    Only(Value),
}

impl Audience {
    fn is_among(&self, claim: &Value) -> bool {
        let Self::Only(ours) = self else { return true };
        let lists_names = claim.items().iter().all(|item| item.as_str().is_some());
        claim == ours || (lists_names && !ours.is_none() && claim.items().contains(ours))
    }
}

struct Claim {
    field: Field,
    /// The position of its top-level name.
    member: usize,
    fixed: Option<Value>,
    /// Whether nothing else reads that member, so that its value can be moved.
    is_sole_reader: bool,
}

/// A payload with this surface's issuer and fixed claims. Its signature may not have been checked.
pub(crate) struct UnverifiedClaims(Members);

/// When a valid token ends.
#[derive(Clone, Copy)]
pub(crate) struct Expiry {
    /// Its `exp`.
    pub stated: Time,
    /// With the leeway.
    pub enforced: Time,
}

impl UnverifiedClaims {
    fn member(&self, position: usize) -> &Value {
        self.0.get(position).unwrap_or(&Value::None)
    }

    /// The key that its holder must prove, which [`Dpop`](super::Dpop) sees to.
    pub(crate) fn binding(&self) -> Result<Binding, Failure> {
        Binding::read(self.member(CNF))
    }
}

fn numeric_date(value: &Value) -> Option<Time> {
    match value {
        Value::Int(seconds) => Some(Time::from_seconds(*seconds)),
        Value::Float(seconds) => Some(Time::from_millis((seconds * 1000.0) as i64)),
        _ => None,
    }
}

impl ClaimRules {
    pub(crate) fn options() -> [OptionSpec; 4] {
        [
            OptionSpec::new("issuer", Type::String, "The `iss` that tokens must have."),
            OptionSpec::new(
                "audience",
                Type::String,
                "What `aud` must be or list. Without it, a token with `aud` is refused.",
            ),
            Self::leeway_option().or(Constant::Duration(0)),
            OptionSpec::fields("claims", "The claims to read and write. Others are ignored."),
        ]
    }

    pub(crate) fn leeway_option() -> OptionSpec {
        OptionSpec::new("leeway", Type::Duration, "How far clocks may differ, for `exp` and `nbf`.")
            .at_most(Constant::Duration(MAX_LEEWAY))
            .more_permissive(MorePermissive::Higher)
    }

    /// Refuses declared claims that would write over each other, or over those that the kind itself writes.
    pub(crate) fn check_paths(claims: &[Field], own: &[&str]) -> Result<(), Vec<Problem>> {
        let problems = claims.iter().enumerate().filter_map(|(position, claim)| {
            let (path, top) = (claim.json_path(), claim.json_path().first()?.as_str());
            if REGISTERED.contains(&top) || top == "iat" || own.contains(&top) {
                let help = "remove it; `issuer`, `audience` and `lifetime` set the standard claims";
                return Some(Problem::new("claims", format!("`{top}` is a claim that this kind writes"), help));
            }
            let overlaps = |other: &&Field| other.json_path().starts_with(path) || path.starts_with(other.json_path());
            let other = claims.iter().take(position).find(overlaps)?;
            Some(Problem::new(
                "claims",
                format!("`{}` is in the place of `{}`", claim.name, other.name),
                "move one of them",
            ))
        });
        let problems: Vec<Problem> = problems.collect();
        if problems.is_empty() { Ok(()) } else { Err(problems) }
    }

    pub(crate) fn new(fields: impl IntoIterator<Item = Field>, setup: &Setup<'_>) -> Result<Self, SetupError> {
        Ok(Self::with_issuer(
            setup.needed("issuer")?,
            Audience::Only(setup.needed("audience")?),
            fields,
            setup.options(),
        ))
    }

    /// For a kind that finds the issuer and audience itself.
    pub(crate) fn with_issuer(
        issuer: Value,
        audience: Audience,
        fields: impl IntoIterator<Item = Field>,
        options: &Options,
    ) -> Self {
        let mut names: Vec<Box<str>> = REGISTERED.map(Box::from).into();
        let mut claims: Vec<Claim> = Vec::new();
        for field in fields {
            let top: Box<str> = field.json_path().first().map_or("", String::as_str).into();
            let known = names.iter().position(|name| *name == top);
            let member = known.unwrap_or(names.len());
            names.extend(known.is_none().then_some(top));
            claims.iter_mut().for_each(|earlier| earlier.is_sole_reader &= earlier.member != member);
            let fixed = field.default.as_ref().filter(|_| field.fixed).map(Value::from);
            claims.push(Claim { is_sole_reader: known.is_none() && field.at.len() <= 1, field, member, fixed });
        }
        Self { names, claims, issuer, audience, leeway: options.millis("leeway").unwrap_or(0) }
    }

    /// Refuses as foreign a payload that is not this surface's, so that no signature need be checked for it.
    pub(crate) fn recognize(&self, payload: &[u8]) -> Result<UnverifiedClaims, Failure> {
        let foreign = |detail| Failure::unrecognized().because(detail);
        let members =
            payload::read(payload, &self.names).ok_or_else(|| foreign("the token's claims cannot be read"))?;
        let payload = UnverifiedClaims(members);
        if !self.issuer.is_none() && *payload.member(ISS) != self.issuer {
            return Err(foreign("the token has another issuer"));
        }
        let differs = |claim: &Claim| claim.fixed.as_ref().is_some_and(|fixed| claim.find(&payload) != fixed);
        if self.claims.iter().any(differs) {
            return Err(foreign("the token is of another kind"));
        }
        Ok(payload)
    }

    /// The values of the declared claims. Call this only once the signature has been checked.
    pub(crate) fn accept(
        &self,
        mut payload: UnverifiedClaims,
        context: &Context<'_>,
    ) -> Result<(Vec<Value>, Expiry), Failure> {
        let stated = numeric_date(payload.member(EXP)).ok_or_else(|| invalid("the token has no `exp`"))?;
        let begun = |nbf| numeric_date(nbf).is_some_and(|start| start <= context.now().plus(self.leeway));
        if !matches!(payload.member(NBF), Value::None) && !begun(payload.member(NBF)) {
            return Err(invalid("the token's `nbf` is in the future"));
        }
        if !self.audience.is_among(payload.member(AUD)) {
            return Err(invalid("the token is for another audience"));
        }
        let mut values = Vec::with_capacity(self.claims.len() + 1);
        for claim in &self.claims {
            let value = match payload.0.get_mut(claim.member) {
                Some(member) if claim.is_sole_reader => std::mem::take(member),
                _ => claim.find(&payload).clone(),
            };
            let value = if claim.fixed.is_some() {
                Ok(value)
            } else {
                context.validate_field(value, &claim.field, DataOrigin::External)
            };
            values.push(value.map_err(|failure| invalid(format!("the claim {}", failure.detail())))?);
        }
        let enforced = stated.plus(self.leeway);
        if enforced <= context.now() {
            Err(Failure::from(GeneralReason::Expired))
        } else {
            Ok((values, Expiry { stated, enforced }))
        }
    }

    /// Adds `iss` and `aud` to a payload being written.
    pub(crate) fn write_issuer_and_audience(&self, payload: &mut Vec<(Text, Value)>) {
        payload.push(("iss".into(), self.issuer.clone()));
        if let Audience::Only(audience) = &self.audience {
            payload.push(("aud".into(), audience.clone()));
        }
    }
}

impl Claim {
    fn find<'a>(&self, payload: &'a UnverifiedClaims) -> &'a Value {
        payload.member(self.member).at(self.field.at.get(1..).unwrap_or_default())
    }
}

/// What the checker tells token surfaces apart by.
pub(crate) fn fixed_claims(claims: &[Field], options: &Options) -> Vec<(Vec<String>, Constant)> {
    let fixed = claims.iter().filter(|claim| claim.fixed);
    let fixed = fixed.filter_map(|claim| Some((claim.json_path().to_vec(), claim.default.clone()?)));
    fixed.chain(options.get("issuer").map(|issuer| (vec!["iss".to_owned()], issuer.clone()))).collect()
}

/// Adds the declared claims to a payload being written. `values` holds them by name.
pub(crate) fn write_claims(payload: &mut Vec<(Text, Value)>, claims: &[Field], values: &Value) {
    for claim in claims {
        let fixed = claim.default.as_ref().filter(|_| claim.fixed).map(Value::from);
        let value = fixed.unwrap_or_else(|| values.get(&claim.name).clone());
        if !matches!(value, Value::None) {
            set_at_path(payload, claim.json_path(), as_claim(&value, &claim.ty));
        }
    }
}

/// The value as its type says that JSON holds it.
fn as_claim(value: &Value, ty: &Type) -> Value {
    match (value, ty.required()) {
        // RFC 7519 section 2: a time is a number of seconds.
        (Value::Time(time), _) => Value::Int(time.seconds()),
        (Value::List(items), Type::List(item)) if !matches!(**item, Type::Json) => {
            Value::list(items.iter().map(|value| as_claim(value, item)))
        }
        (Value::Object(_), Type::Object(fields)) => {
            let mut members = Vec::new();
            write_claims(&mut members, fields, value);
            Value::object(members)
        }
        _ => value.clone(),
    }
}
