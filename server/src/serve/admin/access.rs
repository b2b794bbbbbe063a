//! Who may call the decision API. A caller of that API runs flows and states any client address, so
//! an operator who exposes health checks can turn it off or require a token.

use std::fmt;

use http::HeaderMap;
use http::header::AUTHORIZATION;
use sha2::{Digest, Sha256};

use crate::ConfigError;

/// Nothing limits guesses at the token, so it must be too long to guess.
const MIN_TOKEN_BYTES: usize = 32;

/// Who may call `POST /v1/decide` on the private listener. The default is anyone.
///
/// ```
/// use wicketgate_server::DecisionApi;
///
/// assert!(DecisionApi::with_token("7be1d2485f6a90c4e87b1d3f25a6c8e0").is_ok());
/// assert!(DecisionApi::with_token("short").is_err());
/// ```
#[derive(Clone, Default)]
pub struct DecisionApi(Callers);

#[derive(Clone, Default)]
enum Callers {
    #[default]
    Anyone,
    Nobody,
    /// Those who send the token that has this SHA-256 digest.
    WithToken([u8; 32]),
}

impl DecisionApi {
    /// Nobody may call it: the path answers 404.
    pub fn disabled() -> Self {
        Self(Callers::Nobody)
    }

    /// A caller must send `Authorization: Bearer TOKEN`. Fails unless the token has at least 32
    /// characters, all of them visible ASCII.
    pub fn with_token(token: &str) -> Result<Self, ConfigError> {
        if token.len() < MIN_TOKEN_BYTES || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(ConfigError::new(format!(
                "the decision API's token needs at least {MIN_TOKEN_BYTES} ASCII characters, with no spaces"
            )));
        }
        Ok(Self(Callers::WithToken(Sha256::digest(token).into())))
    }

    pub(super) fn is_disabled(&self) -> bool {
        matches!(self.0, Callers::Nobody)
    }

    pub(super) fn allows(&self, headers: &HeaderMap) -> bool {
        match &self.0 {
            Callers::Anyone => true,
            Callers::Nobody => false,
            // Digests are compared, so that timing reveals neither the token nor its length.
            Callers::WithToken(expected) => bearer_token(headers)
                .is_some_and(|token| constant_time_eq::constant_time_eq(&Sha256::digest(token), expected)),
        }
    }
}

/// The token of the request's only `Authorization` header (RFC 6750 section 2.1).
fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let mut values = headers.get_all(AUTHORIZATION).into_iter();
    let (scheme, token) = values.next()?.to_str().ok()?.split_once(' ')?;
    (scheme.eq_ignore_ascii_case("bearer") && values.next().is_none()).then(|| token.trim_start_matches(' '))
}

impl fmt::Debug for DecisionApi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DecisionApi").finish_non_exhaustive()
    }
}
