//! DPoP (RFC 9449): tokens that work only with a proof signed by their client's key.
//!
//! A token's verified claims are cached, but the proof differs in every request. So everything that
//! depends on the proof or on the `Authorization` scheme is checked in `confirm`, which the engine
//! calls even on a cache hit.

mod declaration;
mod key_cache;
mod proofs;
mod surface;

pub(crate) use declaration::{RESERVED_NAMES, declare, options};
use http::HeaderName;
use proofs::{ProofTarget, ProofVerifier};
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

/// One surface's DPoP configuration.
pub(crate) struct Dpop {
    /// Absent when DPoP is off.
    proofs: Option<ProofVerifier>,
    is_required: bool,
    allows_bearer: bool,
}

impl Dpop {
    pub(crate) fn new(setup: &mut Setup<'_>) -> Result<Self, SetupError> {
        let options = setup.options();
        Ok(Self {
            proofs: declaration::is_on(options).then(|| ProofVerifier::new(setup)).transpose()?,
            is_required: options.text("dpop") == Some("required"),
            allows_bearer: options.flag("dpop_allow_bearer"),
        })
    }

    /// The `Authorization` schemes to read. `Bearer` is read even when DPoP is required, so that
    /// such a token is denied instead of being treated as no credential.
    fn schemes(&self) -> &'static [&'static str] {
        if self.proofs.is_some() { &["Bearer", SCHEME] } else { &["Bearer"] }
    }

    fn challenge_parameters(&self, scheme: &str) -> Option<&str> {
        self.proofs.as_ref().filter(|_| scheme == SCHEME).map(|proofs| &*proofs.algs_parameter)
    }

    /// Returns the proof verifier if a token with this binding needs a proof. A bound token is
    /// rejected when DPoP is off, because it would otherwise work as a bearer token.
    fn proofs_for(&self, binding: &Binding) -> Result<Option<&ProofVerifier>, Failure> {
        match (&self.proofs, binding.is_bound()) {
            (None, true) => Err(invalid("the token is bound to a key, and `dpop` is off")),
            (Some(_), false) if self.is_required => Err(invalid("the token is not bound to a key")),
            (proofs, is_bound) => Ok(proofs.as_ref().filter(|_| is_bound)),
        }
    }

    /// Makes the engine call [`confirm`](Self::confirm) on every use of this access token, if DPoP
    /// is on.
    pub(crate) fn require_proof(&self, verified: Verified, binding: Binding) -> Result<Verified, Failure> {
        self.proofs_for(&binding)?;
        Ok(if self.proofs.is_some() {
            verified.confirm_with(binding.0.map_or(Value::None, Value::Text))
        } else {
            verified
        })
    }

    /// Checks the scheme and the proof of one request (RFC 9449 section 7). `state` is the
    /// thumbprint that the token is bound to, or `none`.
    async fn confirm(
        &self,
        state: &Value,
        credential: Credential<'_>,
        context: &mut Context<'_>,
    ) -> Result<(), Failure> {
        match (state.as_str().zip(self.proofs.as_ref()), credential.scheme()) {
            (None, Some(SCHEME)) => Err(invalid("the scheme is DPoP, but the token is not bound to a key")),
            (None, _) => Ok(()),
            // RFC 9449 section 7.2: a bound token must not be downgraded to a bearer token.
            (Some(_), Some("Bearer")) if !self.allows_bearer => Err(invalid("a bound token needs the DPoP scheme")),
            (Some((thumbprint, proofs)), _) => {
                Box::pin(proofs.verify_and_consume(Some(thumbprint), ProofTarget::Resource(credential.text()), context))
                    .await
                    .map(drop)
            }
        }
    }

    /// Checks the proof for a bound token that was passed to a step as an argument.
    pub(crate) async fn confirm_in_step(&self, binding: &Binding, context: &mut Context<'_>) -> Result<(), Failure> {
        let Some(proofs) = self.proofs_for(binding)? else { return Ok(()) };
        proofs.verify_and_consume(binding.0.as_deref(), ProofTarget::TokenRequest, context).await.map(drop)
    }

    /// Chooses the key to bind new tokens to: the step's `bound_to` argument, or else the key of
    /// the request's proof (RFC 9449 section 5).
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
        Ok(Binding(Some(proofs.verify_and_consume(None, ProofTarget::TokenRequest, context).await?.jkt().into())))
    }

    /// Chooses the binding of the tokens that a refresh issues. A bound refresh token needs a proof
    /// and keeps its key, so that a thief cannot rebind it. An unbound one is treated like a first
    /// login.
    pub(crate) async fn rebind(&self, binding: Binding, context: &mut Context<'_>) -> Result<Binding, Failure> {
        if !binding.is_bound() {
            return self.bind(&Value::None, context).await;
        }
        self.confirm_in_step(&binding, context).await.map(|()| binding)
    }

    /// Adds `token_type` to a step's result if DPoP is on, as [`declare`] promised.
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
