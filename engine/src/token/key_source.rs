//! The public keys of a third party that signs tokens, for the `provider` and `oidc` kinds.
//!
//! The policy gives the keys as PEM, as a JWKS URL, or through OpenID discovery. A key or key URL
//! in a token's header is never used, because a forger could supply their own.

use wicketgate_engine::plugin::{
    Constant, Context, Failure, GeneralReason, OptionSpec, Options, Problem, Setup, SetupError, Type,
};
use wicketgate_engine::{Time, Value};
use wicketgate_protocols::jose::{Algorithm, JoseError, Unverified, VerifyingKey};

use super::jwks_cache::JwksCache;
use super::jwks_endpoint::JwksEndpoint;
use crate::support::{DAY, MINUTE, SECOND, invalid};

const DEFAULT_REFRESH: i64 = 5 * MINUTE;

/// A provider's keys, and the algorithms that its tokens may use.
pub(crate) struct KeySource {
    algorithms: Vec<Algorithm>,
    keys: Keys,
}

enum Keys {
    Fixed(Vec<VerifyingKey>),
    Fetched(JwksCache),
}

impl KeySource {
    /// The options that [`new`](Self::new) reads.
    pub(crate) fn options() -> [OptionSpec; 5] {
        let duration = |name, doc, default, max| {
            OptionSpec::new(name, Type::Duration, doc).or(Constant::Duration(default)).at_most(Constant::Duration(max))
        };
        [
            OptionSpec::new("algorithms", asymmetric_algorithms(), "The only algorithms accepted.").required(),
            OptionSpec::new(
                "jwks_url",
                Type::String.optional(),
                "Where the keys are published. Without this or `public_key`, OpenID discovery finds them.",
            ),
            OptionSpec::new("public_key", Type::String.optional(), "One or more public keys or certificates in PEM."),
            duration("refresh", "How often published keys are fetched again.", DEFAULT_REFRESH, DAY),
            duration("max_stale", "How long past `refresh` cached keys are used while fetches fail.", DAY, 7 * DAY),
        ]
    }

    pub(crate) fn check_options(options: &Options) -> Result<(), Vec<Problem>> {
        if algorithms_in(options, "algorithms").is_empty() {
            return Err(vec![Problem::new("algorithms", "no token could be accepted", "list one, such as `[RS256]`")]);
        }
        if options.millis("refresh").is_some_and(|duration| duration < SECOND) {
            return Err(vec![Problem::new("refresh", "this is too often", "write at least `1s`")]);
        }
        Ok(())
    }

    /// Builds the source from those of [`options`](Self::options) that the kind declares. An error
    /// about `issuer` is reported against the option of that name.
    pub(crate) fn new(issuer: &str, setup: &mut Setup<'_>) -> Result<Self, SetupError> {
        let algorithms = algorithms_in(setup.options(), "algorithms");
        let (pem, url) = (setup.value("public_key")?, setup.value("jwks_url")?);
        let jwks_endpoint = match (pem.as_str(), url.as_str()) {
            (Some(_), Some(_)) => return Err(setup.invalid("public_key", "is set, and so is `jwks_url`; keep one")),
            (Some(pem), None) => {
                let keys = read_pem(pem, &algorithms).map_err(|problem| setup.invalid("public_key", problem))?;
                return Ok(Self { algorithms, keys: Keys::Fixed(keys) });
            }
            (None, Some(url)) => JwksEndpoint::at(url).map_err(|problem| setup.invalid("jwks_url", problem))?,
            (None, None) => JwksEndpoint::discovered(issuer).map_err(|problem| setup.invalid("issuer", problem))?,
        };
        let refresh = setup.options().millis("refresh").unwrap_or(DEFAULT_REFRESH);
        let max_stale = setup.options().millis("max_stale").unwrap_or(DAY);
        let keys = Keys::Fetched(JwksCache::new(jwks_endpoint, &algorithms, refresh, max_stale, setup));
        Ok(Self { algorithms, keys })
    }

    /// Checks the signature. Returns the time until which the result may be cached.
    pub(crate) async fn check_signature(
        &self,
        token: &Unverified<'_>,
        context: &mut Context<'_>,
    ) -> Result<Time, Failure> {
        // The sender chooses `alg`, so it must be on the policy's allowlist (RFC 8725 section 3.1).
        if !self.algorithms.contains(&token.algorithm()) {
            return Err(Failure::from(GeneralReason::Invalid).because("the token's `alg` is not among `algorithms`"));
        }
        match &self.keys {
            Keys::Fixed(keys) if keys.iter().any(|key| token.verify(key).is_ok()) => Ok(Time::MAX),
            Keys::Fixed(_) => Err(invalid(JoseError::BadSignature)),
            Keys::Fetched(fetched) => fetched.check_signature(token, context).await,
        }
    }

    /// The issuer's OpenID discovery document, or `none` if the keys are found some other way.
    pub(crate) async fn discovery(&self, context: &mut Context<'_>) -> Result<Value, Failure> {
        let Keys::Fetched(fetched) = &self.keys else { return Ok(Value::None) };
        fetched.discovery(context).await
    }

    /// Refetches the keys if they are due. Call this from the component's `maintain`.
    pub(crate) async fn maintain(&self, context: &mut Context<'_>) -> Result<(), Failure> {
        let Keys::Fetched(fetched) = &self.keys else { return Ok(()) };
        fetched.maintain(context).await
    }
}

/// Parses each PEM block once for every algorithm that it suits. A block that suits none is an
/// error.
fn read_pem(text: &str, algorithms: &[Algorithm]) -> Result<Vec<VerifyingKey>, String> {
    const BEGIN: &str = "-----BEGIN ";
    let mut keys = Vec::new();
    for block in text.split(BEGIN).skip(1) {
        let block = format!("{BEGIN}{block}");
        let (suited, unsuited): (Vec<_>, Vec<_>) =
            algorithms.iter().map(|algorithm| VerifyingKey::from_pem(*algorithm, &block)).partition(Result::is_ok);
        if let ([], [Err(error), ..]) = (suited.as_slice(), unsuited.as_slice()) {
            return Err(format!("holds a key that suits none of `algorithms`: {error}"));
        }
        keys.extend(suited.into_iter().flatten());
    }
    if keys.is_empty() { Err("is not PEM".to_owned()) } else { Ok(keys) }
}

/// The type of an option that lists algorithms with public keys.
pub(super) fn asymmetric_algorithms() -> Type {
    Type::one_of(Algorithm::ALL.into_iter().filter(|it| !it.is_symmetric()).map(Algorithm::name)).list()
}

/// The algorithms that an option lists.
pub(super) fn algorithms_in(options: &Options, option: &str) -> Vec<Algorithm> {
    let Some(Constant::List(names)) = options.get(option) else { return Vec::new() };
    names.iter().filter_map(|name| Algorithm::from_name(name.as_str()?)).collect()
}
