//! The `authenticator` kind: login with a passkey (WebAuthn) or a plain public key.
//!
//! A credential is registered by signing an invitation (`enrolment`), and used by signing a
//! challenge (`verification`). Both are single-use records (`challenge`). This file dispatches the
//! steps.

mod challenge;
mod credentials;
mod declaration;
mod encoding;
mod enrolment;
mod mock_authenticator;
mod verification;

pub(crate) use declaration::AuthenticatorKind;
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{Authority, Cause, Component, Context, Failure, async_trait};
use wicketgate_protocols::webauthn::{self, Ceremony};

use crate::support::attributes::Attributes;
use crate::support::challenge_store::ChallengeStore;
use crate::support::{invalid, no_such_step, unit_value};

const BAD_CHALLENGE: &str = "bad_challenge";
const CLONED: &str = "cloned";
/// The most credentials or answers that one challenge takes.
const MAX_PER_CHALLENGE: usize = 4;

/// A configured `authenticator` service.
struct Authenticators {
    table: String,
    challenges: ChallengeStore,
    attributes: Attributes,
    challenge_attributes: Attributes,
    /// The WebAuthn relying party id. Without it, only plain keys work.
    rp_id: Option<String>,
    origins: Vec<String>,
    requires_user_verification: bool,
}

impl Authenticators {
    /// Runs a WebAuthn registration or authentication check with this service's settings, and
    /// converts its error to a failure.
    fn ceremony(
        &self,
        challenge: &str,
        check: impl FnOnce(Ceremony<'_>) -> Result<webauthn::Verified, webauthn::Error>,
    ) -> Result<webauthn::Credential, Failure> {
        let rp_id = self.rp_id.as_deref().ok_or_else(|| invalid("there is no `rp_id`, so passkeys are off"))?;
        let origins: Vec<&str> = self.origins.iter().map(String::as_str).collect();
        let require_user_verification = self.requires_user_verification;
        match check(Ceremony { rp_id, origins: &origins, challenge: challenge.as_bytes(), require_user_verification }) {
            Ok(verified) => Ok(verified.credential),
            Err(error @ webauthn::Error::Counter { .. }) => Err(invalid(error).with_cause(Cause::Declared(CLONED))),
            Err(error @ (webauthn::Error::UnsupportedAlgorithm(_) | webauthn::Error::UnsupportedFormat(_))) => {
                Err(Failure::bad_argument("attestation", format!("is refused: {error}")))
            }
            Err(error) => Err(invalid(error)),
        }
    }
}

/// The items of a list argument that are not `none`. There must be at least one, so that an empty
/// list of answers cannot pass as verified.
fn non_null_items<'a>(arguments: &'a Value, name: &str) -> Result<Vec<&'a Value>, Failure> {
    let items: Vec<&Value> = arguments.get(name).items().iter().filter(|item| !item.is_none()).collect();
    let is_in_range = (1..=MAX_PER_CHALLENGE).contains(&items.len());
    is_in_range
        .then_some(items)
        .ok_or_else(|| Failure::bad_argument(name, format!("must hold 1 to {MAX_PER_CHALLENGE}")))
}

#[async_trait]
impl Component for Authenticators {
    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        match verb {
            "challenge" => self.challenge(arguments, false, context).await,
            "invite" => self.challenge(arguments, true, context).await,
            "find" => self.find_challenge(arguments, context).await,
            "cancel" => Authority::revoke_all(arguments.text("principal")?, context).await.map(|()| unit_value()),
            "enrol" => self.enrol(arguments, context).await,
            "add" => self.add(arguments, context).await,
            "verify" => self.check_answers(arguments, context).await,
            "list" => self.list(arguments, context).await,
            "revoke" => self.revoke(arguments, context).await,
            "imitate_key" => mock_authenticator::key(arguments),
            "imitate_passkey" => self.imitate_passkey(arguments),
            _ => Err(no_such_step(verb)),
        }
    }
}
