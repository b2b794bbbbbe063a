//! Checks a request's proof (RFC 9449 section 4.3), and words the refusal.

use std::num::NonZeroU32;

use http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use http::{HeaderName, HeaderValue};
use wicketgate_engine::plugin::{Context, Failure, GeneralReason, Setup, SetupError};
use wicketgate_engine::{Time, Value};
use wicketgate_protocols::dpop::{self, DpopError, NonceKey, Proof, ProofKey, Rules};
use wicketgate_protocols::jose::Algorithm;

use super::key_cache::KnownKeys;
use super::{FLOW_INVALID_PROOF, FLOW_NEEDS_NONCE, HEADER, INVALID_PROOF, NEEDS_NONCE};
use crate::token::key_source::algorithms_in;
use crate::token::mock_issuer::MockIssuer;

const NONCE: HeaderName = HeaderName::from_static("dpop-nonce");

/// Where a proof is sent. The RFC answers 401 at the one and 400 at the other.
#[derive(Clone, Copy)]
pub(super) enum Occasion<'a> {
    /// With this access token.
    Access(&'a str),
    Step,
}

#[derive(Clone, Copy)]
enum Fault {
    Proof,
    OtherKey,
    Nonce,
}

pub(super) struct Proofs {
    algorithms: Vec<Algorithm>,
    /// For `WWW-Authenticate`.
    pub algs_parameter: String,
    max_age: u32,
    leeway: u32,
    allow_missing_ath: bool,
    nonces: Option<NonceKey>,
    known: KnownKeys,
}

impl Proofs {
    pub(super) fn new(setup: &mut Setup<'_>) -> Result<Self, SetupError> {
        let options = setup.options();
        let seconds = |option| options.millis(option).and_then(|span| u32::try_from(span / 1000).ok()).unwrap_or(0);
        let period = NonZeroU32::new(seconds("dpop_max_age")).unwrap_or(NonZeroU32::MIN);
        let secret = setup.generated_secret("dpop_nonce_key")?;
        let nonces = secret.as_str().map(|secret| NonceKey::new(secret.as_bytes(), period)).transpose();
        let algorithms = algorithms_in(options, "dpop_algorithms");
        let names: Vec<&str> = algorithms.iter().map(|algorithm| algorithm.name()).collect();
        Ok(Self {
            algs_parameter: format!("algs=\"{}\"", names.join(" ")),
            algorithms,
            max_age: period.get(),
            leeway: seconds("dpop_leeway"),
            allow_missing_ath: options.flag("dpop_allow_missing_ath"),
            nonces: nonces.map_err(|error| setup.invalid("dpop_nonce_key", format_args!("will not do: {error}")))?,
            known: KnownKeys::new(),
        })
    }

    /// Spends the request's proof, which must be by the key `thumbprint` if one is given.
    pub(super) async fn spend(
        &self,
        thumbprint: Option<&str>,
        occasion: Occasion<'_>,
        context: &mut Context<'_>,
    ) -> Result<Proof, Failure> {
        let now = context.now().seconds();
        let nonce = self.nonces.as_ref().and_then(|key| HeaderValue::try_from(key.issue(now)).ok());
        let refuse = |fault, detail: String, context: &Context<'_>| {
            let failure = self.refusal(fault, occasion, context).because(detail);
            nonce.iter().fold(failure, |failure, nonce| failure.with_header(NONCE, nonce.clone()))
        };
        let Some(text) = context.request().header(&HEADER)? else {
            return Err(refuse(Fault::Proof, "the request has no DPoP proof".to_owned(), context));
        };
        let proof = self.verify(text, occasion, context).map_err(|it| refuse(Fault::Proof, it.to_string(), context))?;
        if thumbprint.is_some_and(|bound| bound != proof.jkt()) {
            return Err(refuse(Fault::OtherKey, "the token is bound to another key".to_owned(), context));
        }
        if self.nonces.as_ref().is_some_and(|key| !proof.nonce().is_some_and(|sent| key.check(sent, now))) {
            return Err(refuse(Fault::Nonce, String::new(), context));
        }
        // Last, so that only good proofs take room, and for longer, in case another replica's clock is behind.
        let until = Time::from_seconds(proof.expires_at().saturating_add(self.leeway.into()));
        if !context.is_first_use(&["dpop", proof.jkt(), proof.jti()], until).await? {
            return Err(refuse(Fault::Proof, "the proof has been used before".to_owned(), context));
        }
        if let Some(nonce) = nonce.filter(|_| context.reply_headers().iter().all(|(name, _)| *name != NONCE)) {
            context.add_reply_header(NONCE, nonce);
        }
        Ok(proof)
    }

    fn verify(&self, text: &str, occasion: Occasion<'_>, context: &Context<'_>) -> Result<Proof, DpopError> {
        let sent = context.request();
        let (access_token, allow_missing_ath) = match occasion {
            Occasion::Access(token) => (Some(token), self.allow_missing_ath),
            // A client may send its current token to a flow too, and its one proof then names that token.
            Occasion::Step => {
                let credential = sent.header(AUTHORIZATION).ok().flatten().and_then(|value| value.split_once(' '));
                (credential.map(|(_, token)| token.trim_ascii()), true)
            }
        };
        let url = [context.public_url(), sent.path()].concat();
        let request =
            dpop::Request { method: sent.method().as_str(), url: &url, access_token, now: context.now().seconds() };
        let rules =
            Rules { algorithms: &self.algorithms, max_age: self.max_age, leeway: self.leeway, allow_missing_ath };
        let header = dpop::header_segment(text)?;
        if let Some(key) = self.known.get(header) {
            return key.verify(text, &request, &rules);
        }
        let key = ProofKey::from_header_segment(header, &self.algorithms)?;
        let proof = key.verify(text, &request, &rules)?;
        self.known.insert(key);
        Ok(proof)
    }

    /// Sections 5 and 8 for a step; 7.1 and 9 for a resource.
    fn refusal(&self, fault: Fault, occasion: Occasion<'_>, context: &Context<'_>) -> Failure {
        let (failure, code) = match (occasion, fault) {
            (Occasion::Step, Fault::Proof) => (Failure::refuse(FLOW_INVALID_PROOF).uncatchable(), "invalid_dpop_proof"),
            (Occasion::Step, Fault::OtherKey) => (Failure::from(GeneralReason::Invalid), "invalid_token"),
            (Occasion::Step, Fault::Nonce) => (Failure::refuse(FLOW_NEEDS_NONCE).uncatchable(), "use_dpop_nonce"),
            (Occasion::Access(_), Fault::Proof) => (Failure::refuse(INVALID_PROOF), "invalid_dpop_proof"),
            (Occasion::Access(_), Fault::OtherKey) => (Failure::refuse(INVALID_PROOF), "invalid_token"),
            (Occasion::Access(_), Fault::Nonce) => (Failure::refuse(NEEDS_NONCE), "use_dpop_nonce"),
        };
        let realm = context.policy_name();
        let challenge = format!("DPoP realm=\"{realm}\", error=\"{code}\", {}", self.algs_parameter);
        match HeaderValue::try_from(challenge) {
            Ok(challenge) => failure.with_header(WWW_AUTHENTICATE, challenge),
            Err(_) => failure,
        }
    }

    /// The `prove` step.
    pub(super) async fn make(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let algorithm = self.algorithms.first().copied().unwrap_or(Algorithm::ES256);
        let key = MockIssuer::client(arguments.text("client")?, algorithm).own_key(context).await?;
        let url = [context.public_url(), arguments.text("path")?].concat();
        let (method, access_token) = (arguments.text("method")?, arguments.get("token").as_str());
        let request = dpop::Request { method, url: &url, access_token, now: context.now().seconds() };
        let proof = dpop::sign_proof(&key, &request, &context.random_hex(16)?, arguments.get("nonce").as_str());
        let proof = proof.map_err(|error| Failure::internal(error.to_string()))?;
        Ok(Value::object([("proof", proof.into()), ("thumbprint", key.key_id().into())]))
    }
}
