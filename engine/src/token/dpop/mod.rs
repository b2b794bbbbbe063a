//! Tokens that are bound to their client's key (RFC 9449).
//!
//! A token's verified facts are cached, so all that depends on the scheme or the proof is checked in `confirm`.

mod declaration;
mod key_cache;
mod proofs;
mod surface;

pub(crate) use declaration::{RESERVED_NAMES, declare, options};
use http::HeaderName;
use proofs::{Occasion, Proofs};
pub(crate) use surface::{TokenSurface, WithDpop};
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{Context, Credential, Failure, Setup, SetupError, Verified};

use super::Binding;
use crate::support::{invalid, no_such_step};

static HEADER: HeaderName = HeaderName::from_static("dpop");
const SCHEME: &str = "DPoP";

const INVALID_PROOF: &str = "invalid_proof";
const NEEDS_NONCE: &str = "needs_nonce";
const FLOW_INVALID_PROOF: &str = "flow_invalid_proof";
const FLOW_NEEDS_NONCE: &str = "flow_needs_nonce";

/// What one surface asks of its tokens' holders.
pub(crate) struct Dpop {
    /// Absent when DPoP is off.
    proofs: Option<Proofs>,
    is_required: bool,
    allows_bearer: bool,
}

impl Dpop {
    pub(crate) fn new(setup: &mut Setup<'_>) -> Result<Self, SetupError> {
        let options = setup.options();
        Ok(Self {
            proofs: declaration::is_on(options).then(|| Proofs::new(setup)).transpose()?,
            is_required: options.text("dpop") == Some("required"),
            allows_bearer: options.flag("dpop_allow_bearer"),
        })
    }

    /// `Bearer` is read even where it cannot pass, so that it is refused rather than taken for no credential.
    fn schemes(&self) -> &'static [&'static str] {
        if self.proofs.is_some() { &["Bearer", SCHEME] } else { &["Bearer"] }
    }

    fn challenge_parameters(&self, scheme: &str) -> Option<&str> {
        self.proofs.as_ref().filter(|_| scheme == SCHEME).map(|proofs| &*proofs.algs_parameter)
    }

    /// What checks the proofs of a token with this binding, if it needs any.
    fn proofs_for(&self, binding: &Binding) -> Result<Option<&Proofs>, Failure> {
        match (&self.proofs, binding.is_bound()) {
            (None, true) => Err(invalid("the token is bound to a key, and `dpop` is off")),
            (Some(_), false) if self.is_required => Err(invalid("the token is not bound to a key")),
            (proofs, is_bound) => Ok(proofs.as_ref().filter(|_| is_bound)),
        }
    }

    /// Has [`confirm`](Self::confirm) called on each use of an access token.
    pub(crate) fn require_proof(&self, verified: Verified, binding: Binding) -> Result<Verified, Failure> {
        self.proofs_for(&binding)?;
        Ok(if self.proofs.is_some() {
            verified.confirm_with(binding.0.map_or(Value::None, Value::Text))
        } else {
            verified
        })
    }

    /// Section 7.
    async fn confirm(
        &self,
        state: &Value,
        credential: Credential<'_>,
        context: &mut Context<'_>,
    ) -> Result<(), Failure> {
        match (state.as_str().zip(self.proofs.as_ref()), credential.scheme()) {
            (None, Some(SCHEME)) => Err(invalid("the scheme is DPoP, but the token is not bound to a key")),
            (None, _) => Ok(()),
            (Some(_), Some("Bearer")) if !self.allows_bearer => Err(invalid("a bound token needs the DPoP scheme")),
            (Some((thumbprint, proofs)), _) => {
                Box::pin(proofs.spend(Some(thumbprint), Occasion::Access(credential.text()), context)).await.map(drop)
            }
        }
    }

    /// For a token that a step verifies.
    pub(crate) async fn confirm_in_step(&self, binding: &Binding, context: &mut Context<'_>) -> Result<(), Failure> {
        let Some(proofs) = self.proofs_for(binding)? else { return Ok(()) };
        proofs.spend(binding.0.as_deref(), Occasion::Step, context).await.map(drop)
    }

    /// What to bind new tokens to: the step's `bound_to`, or else the key of the request's proof (section 5).
    pub(crate) async fn bind(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Binding, Failure> {
        let Some(proofs) = &self.proofs else { return Ok(Binding(None)) };
        if let Some(thumbprint) = arguments.get("bound_to").as_str() {
            return match base64_simd::URL_SAFE_NO_PAD.decode_to_vec(thumbprint) {
                Ok(digest) if digest.len() == 32 => Ok(Binding(Some(thumbprint.into()))),
                _ => Err(Failure::bad_argument("bound_to", "must be a key's SHA-256 thumbprint in base64url")),
            };
        }
        if !self.is_required && context.request().header(&HEADER)?.is_none() {
            return Ok(Binding(None));
        }
        Ok(Binding(Some(proofs.spend(None, Occasion::Step, context).await?.jkt().into())))
    }

    /// The binding of a refresh token's successors: its own, or, if it has none, that of a first login.
    pub(crate) async fn rebind(&self, binding: Binding, context: &mut Context<'_>) -> Result<Binding, Failure> {
        if !binding.is_bound() {
            return self.bind(&Value::None, context).await;
        }
        self.confirm_in_step(&binding, context).await.map(|()| binding)
    }

    /// A step's result, with the `token_type` that [`declare`] added.
    pub(crate) fn with_token_type(&self, result: Value, is_bound: bool) -> Value {
        if self.proofs.is_none() {
            return result;
        }
        let token_type = ("token_type".into(), if is_bound { SCHEME } else { "Bearer" }.into());
        Value::object(result.members().iter().cloned().chain([token_type]))
    }

    /// The `prove` step.
    async fn prove(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        self.proofs.as_ref().ok_or_else(|| no_such_step("prove"))?.make(arguments, context).await
    }
}
