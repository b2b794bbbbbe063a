//! What every kind that reads or signs JWTs shares.

mod binding;
mod claims;
mod cookie;
pub(super) mod dpop;
mod fetched_keys;
mod key_source;
mod keyring;
mod payload;
mod publisher;
mod stand_in;

pub(super) use binding::Binding;
pub(super) use claims::{Audience, ClaimRules, Expiry, MAX_LEEWAY, fixed_claims, place_claims};
pub(super) use cookie::Cookie;
pub(super) use dpop::{Dpop, TokenSurface, WithDpop};
pub(super) use key_source::KeySource;
pub(super) use keyring::Keyring;
pub(super) use publisher::endpoint;
pub(super) use stand_in::StandIn;
use wicketgate_protocols::jose::Unverified;

use crate::plugin::{Failure, Field, Type};
use crate::{Text, Time, Value};

/// A token that cannot be read belongs to no JWT surface, but may belong to a surface of another kind.
pub(super) fn parse(token: &str) -> Result<Unverified<'_>, Failure> {
    if !token.starts_with('e') {
        return Err(Failure::unrecognized());
    }
    Unverified::parse(token).map_err(|error| Failure::unrecognized().because(error.to_string()))
}

/// A payload to sign: the binding, the declared claims with their `values`, the issuer and the audience.
pub(super) fn payload(binding: &Binding, claims: &[Field], values: &Value, rules: &ClaimRules) -> Vec<(Text, Value)> {
    let mut payload = Vec::new();
    binding.place(&mut payload);
    place_claims(&mut payload, claims, values);
    rules.address(&mut payload);
    payload
}

/// A token just signed.
#[derive(serde::Serialize, serde::Deserialize)]
pub(super) struct Signed {
    pub token: String,
    pub issued_at: Time,
    pub expires_at: Time,
}

impl Signed {
    pub(super) fn fields() -> [Field; 3] {
        [("token", Type::Credential), ("expires_at", Type::Time), ("expires_in", Type::Duration)]
            .map(|(name, ty)| Field::new(name, ty))
    }

    pub(super) fn members(&self) -> [(&'static str, Value); 3] {
        [
            ("token", Value::secret(&*self.token)),
            ("expires_at", self.expires_at.into()),
            ("expires_in", Value::Duration(self.expires_at.since(self.issued_at))),
        ]
    }
}
