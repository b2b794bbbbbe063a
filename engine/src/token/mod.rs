//! What every kind that reads or signs JWTs shares.

mod binding;
mod claims;
mod cookie;
pub(crate) mod dpop;
mod fetched_keys;
mod key_source;
mod keyring;
mod payload;
mod publisher;
mod stand_in;

pub(crate) use binding::Binding;
pub(crate) use claims::{Audience, ClaimRules, Expiry, MAX_LEEWAY, fixed_claims, place_claims};
pub(crate) use cookie::Cookie;
pub(crate) use dpop::{Dpop, TokenSurface, WithDpop};
pub(crate) use key_source::KeySource;
pub(crate) use keyring::Keyring;
pub(crate) use publisher::endpoint;
pub(crate) use stand_in::StandIn;
use wicketgate_engine::plugin::{Failure, Field, Type};
use wicketgate_engine::{Text, Time, Value};
use wicketgate_protocols::jose::Unverified;

/// The reason for a token whose session has ended.
pub(crate) const ENDED: &str = "ended";

/// A token that cannot be read belongs to no JWT surface, but may belong to a surface of another kind.
pub(crate) fn parse(token: &str) -> Result<Unverified<'_>, Failure> {
    if !token.starts_with('e') {
        return Err(Failure::unrecognized());
    }
    Unverified::parse(token).map_err(|error| Failure::unrecognized().because(error.to_string()))
}

/// A payload to sign: the binding, the declared claims with their `values`, the issuer and the audience.
pub(crate) fn payload(binding: &Binding, claims: &[Field], values: &Value, rules: &ClaimRules) -> Vec<(Text, Value)> {
    let mut payload = Vec::new();
    binding.place(&mut payload);
    place_claims(&mut payload, claims, values);
    rules.address(&mut payload);
    payload
}

/// A token just signed.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct Signed {
    pub token: String,
    pub issued_at: Time,
    pub expires_at: Time,
}

impl Signed {
    pub(crate) fn fields() -> [Field; 3] {
        [("token", Type::Credential), ("expires_at", Type::Time), ("expires_in", Type::Duration)]
            .map(|(name, ty)| Field::new(name, ty))
    }

    pub(crate) fn members(&self) -> [(&'static str, Value); 3] {
        [
            ("token", Value::secret(&*self.token)),
            ("expires_at", self.expires_at.into()),
            ("expires_in", Value::Duration(self.expires_at.since(self.issued_at))),
        ]
    }
}
