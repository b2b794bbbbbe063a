//! Validates a JWT's claims against a surface's declared claims and RFC 7519 section 4.1.

use wicketgate_engine::plugin::{
    Constant, Context, DataOrigin, Failure, Field, GeneralReason, MorePermissive, OptionSpec, Options, Problem,
    SandboxTokens, Setup, SetupError, Type,
};
use wicketgate_engine::{Text, Time, Value};

use super::payload::Members;
use super::{Binding, payload};
use crate::support::{MINUTE, invalid};

/// The most clock skew that a policy may allow for.
pub(crate) const MAX_LEEWAY: i64 = 5 * MINUTE;

/// The claims that the engine itself reads. The constants below are indexes into this array.
const REGISTERED: [&str; 6] = ["exp", "nbf", "iss", "aud", "cnf", SANDBOX_CLAIM];
const EXP: usize = 0;
const NBF: usize = 1;
const ISS: usize = 2;
const AUD: usize = 3;
const CNF: usize = 4;
const SANDBOX: usize = 5;

/// The claim that marks a token as signed by the sandbox of `serve --dev`.
const SANDBOX_CLAIM: &str = "wicketgate:sandbox";

/// What a surface requires of a payload.
pub(crate) struct ClaimRules {
    /// The top-level names to read.
    names: Vec<Box<str>>,
    claims: Vec<Claim>,
    issuer: Value,
    audience: Audience,
    leeway: i64,
}

/// What a token's `aud` claim must be.
pub(crate) enum Audience {
    Any,
    /// `aud` must be or list this value. If the value is `none`, the token must have no `aud`.
    Only(Value),
}

impl Audience {
    fn matches(&self, claim: &Value) -> bool {
        let Self::Only(ours) = self else { return true };
        let lists_names = claim.items().iter().all(|item| item.as_str().is_some());
        claim == ours || (lists_names && !ours.is_none() && claim.items().contains(ours))
    }
}

/// A claim that the policy declares.
struct Claim {
    field: Field,
    /// The index of the claim's top-level name in [`ClaimRules::names`].
    member: usize,
    /// The value that the claim must have for the token to be this surface's.
    fixed: Option<Value>,
    /// Whether no other claim reads that member, so that its value can be moved instead of cloned.
    is_sole_reader: bool,
}

/// A payload that has this surface's issuer and fixed claims. Anyone can forge one, so do not trust
/// it until the signature has been checked.
pub(crate) struct UnverifiedClaims(Members);

/// When a valid token ends.
#[derive(Clone, Copy)]
pub(crate) struct Expiry {
    /// The token's `exp` claim.
    pub stated: Time,
    /// `exp` plus the leeway.
    pub enforced: Time,
}

impl UnverifiedClaims {
    fn member(&self, position: usize) -> &Value {
        self.0.get(position).unwrap_or(&Value::None)
    }

    /// The key that the token is bound to. [`Dpop`](super::Dpop) demands proof of it.
    pub(crate) fn binding(&self) -> Result<Binding, Failure> {
        Binding::read(self.member(CNF))
    }
}

/// Reads a NumericDate (RFC 7519 section 2): seconds since the epoch, possibly with a fraction.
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
                "What `aud` must be or list. If omitted, a token that has `aud` is rejected.",
            ),
            Self::leeway_option().or(Constant::Duration(0)),
            OptionSpec::fields("claims", "The claims to read and write. Others are ignored."),
        ]
    }

    pub(crate) fn leeway_option() -> OptionSpec {
        OptionSpec::new("leeway", Type::Duration, "The clock skew allowed when checking `exp` and `nbf`.")
            .at_most(Constant::Duration(MAX_LEEWAY))
            .more_permissive(MorePermissive::Higher)
    }

    /// Rejects declared claims that would overwrite each other, a registered claim or one of the
    /// kind's `own`. Otherwise a step's argument could set `exp` or `cnf`.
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

    /// Like [`new`](Self::new), for a kind that determines the issuer and audience itself.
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

    /// Reads a payload, and fails as unrecognized if its issuer or a fixed claim differs. This runs
    /// before the signature check, so that another surface's token costs no cryptography.
    pub(crate) fn recognize(&self, payload: &[u8]) -> Result<UnverifiedClaims, Failure> {
        let unrecognized = |detail| Failure::unrecognized().because(detail);
        let members =
            payload::read(payload, &self.names).ok_or_else(|| unrecognized("the token's claims cannot be read"))?;
        let payload = UnverifiedClaims(members);
        if !self.issuer.is_none() && *payload.member(ISS) != self.issuer {
            return Err(unrecognized("the token has another issuer"));
        }
        let differs = |claim: &Claim| claim.fixed.as_ref().is_some_and(|fixed| claim.find(&payload) != fixed);
        if self.claims.iter().any(differs) {
            return Err(unrecognized("the token's fixed claims are not this surface's"));
        }
        Ok(payload)
    }

    /// Validates the claims, and returns the declared ones in order. Call this only after the
    /// signature has been checked.
    pub(crate) fn accept(
        &self,
        mut payload: UnverifiedClaims,
        context: &Context<'_>,
    ) -> Result<(Vec<Value>, Expiry), Failure> {
        // `exp` is optional in RFC 7519, but a token without it would be valid forever.
        let stated = numeric_date(payload.member(EXP)).ok_or_else(|| invalid("the token has no `exp`"))?;
        let has_started = |nbf| numeric_date(nbf).is_some_and(|start| start <= context.now().plus(self.leeway));
        if !matches!(payload.member(NBF), Value::None) && !has_started(payload.member(NBF)) {
            return Err(invalid("the token's `nbf` is in the future"));
        }
        // RFC 7519 section 4.1.3. This stops a token meant for another API from being replayed
        // here.
        if !self.audience.matches(payload.member(AUD)) {
            return Err(invalid("the token is for another audience"));
        }
        // The sandbox's tokens are printed and saved, and may be signed with production's key.
        if !payload.member(SANDBOX).is_none() && context.sandbox_tokens() == SandboxTokens::Reject {
            return Err(invalid("the token is from a sandbox, and works only under --dev"));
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

/// The claim to add to a stateless token, if the sandbox of `serve --dev` is signing it.
pub(crate) fn sandbox_claim(context: &Context<'_>) -> Option<(Text, Value)> {
    (context.sandbox_tokens() == SandboxTokens::Mark).then(|| (SANDBOX_CLAIM.into(), true.into()))
}

/// The claims with fixed values, including `iss`. The checker compares them to decide whether two
/// surfaces could accept each other's tokens.
pub(crate) fn fixed_claims(claims: &[Field], options: &Options) -> Vec<(Vec<String>, Constant)> {
    let fixed = claims.iter().filter(|claim| claim.fixed);
    let fixed = fixed.filter_map(|claim| Some((claim.json_path().to_vec(), claim.default.clone()?)));
    fixed.chain(options.get("issuer").map(|issuer| (vec!["iss".to_owned()], issuer.clone()))).collect()
}
