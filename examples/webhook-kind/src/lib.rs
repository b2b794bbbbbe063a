//! An example of a third party's kind: a surface for webhooks signed as `t=SECONDS,v1=HEX`, where
//! `HEX` is the HMAC-SHA256 of `SECONDS.BODY`.
//!
//! [`Kind`] tells the checker about the options and steps, and [`Component`] verifies requests.

use aws_lc_rs::hmac;
use data_encoding::HEXLOWER;
use wicketgate_engine::plugin::{
    Class, Component, Constant, Context, Credential, Failure, Field, Interface, Kind, KindSpec, OptionSpec, Options,
    Problem, Reason, Setup, SetupError, StepSpec, Type, Verified, async_trait,
};
use wicketgate_engine::{Time, Value};

const MINUTE: i64 = 60_000;
const MIN_KEY_BYTES: usize = 32;

/// The kind `signed_webhook`.
pub struct SignedWebhook;

impl Kind for SignedWebhook {
    fn spec(&self) -> KindSpec {
        let key = OptionSpec::new("key", Type::Secret, "The secret shared with the sender.").required();
        let tolerance = OptionSpec::new("tolerance", Type::Duration, "How far a delivery's time may be from ours.")
            .or(Constant::Duration(5 * MINUTE))
            .at_most(Constant::Duration(60 * MINUTE));
        KindSpec::new("signed_webhook", Class::Surface, "A delivery signed with HMAC-SHA256.", [key, tolerance])
    }

    fn declare(&self, _: &str, _: &Options) -> Result<Interface, Vec<Problem>> {
        let mut interface = Interface::default();
        interface.identity = vec![Field::new("sent_at", Type::Time)];
        interface.reads_body = true;
        interface.reasons = vec![Reason::new("replayed", "invalid", "This delivery was accepted before.")];
        let body = [Field::new("body", Type::String)];
        interface.steps = vec![StepSpec::new("sign", "Signs as the sender would.", body, Type::Secret).test_only()];
        Ok(interface)
    }

    fn build(&self, setup: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        let secret = setup.generated_secret("key")?;
        let secret = secret.as_str().filter(|secret| secret.len() >= MIN_KEY_BYTES);
        let secret = secret.ok_or_else(|| setup.invalid("key", format!("is shorter than {MIN_KEY_BYTES} bytes")))?;
        Ok(Box::new(WebhookVerifier {
            name: setup.name().to_owned(),
            key: hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()),
            tolerance: setup.options().millis("tolerance").unwrap_or_default(),
        }))
    }
}

/// A configured `signed_webhook` surface.
struct WebhookVerifier {
    name: String,
    key: hmac::Key,
    tolerance: i64,
}

/// The bytes that the HMAC covers. They include the time, so that an old delivery cannot be given a
/// new one.
fn signed_text(seconds: i64, body: &[u8]) -> Vec<u8> {
    [format!("{seconds}.").as_bytes(), body].concat()
}

fn parse(signature: &str) -> Option<(i64, Vec<u8>)> {
    let (seconds, tag) = signature.strip_prefix("t=")?.split_once(",v1=")?;
    Some((seconds.parse().ok()?, HEXLOWER.decode(tag.as_bytes()).ok()?))
}

#[async_trait]
impl Component for WebhookVerifier {
    async fn verify(&self, credential: Credential<'_>, context: &mut Context<'_>) -> Result<Verified, Failure> {
        let invalid = |detail| Failure::refuse("invalid").because(detail);
        let (seconds, tag) = parse(credential.text()).ok_or_else(|| invalid("the signature is malformed"))?;
        let text = signed_text(seconds, context.request().body().unwrap_or_default());
        // `hmac::verify` compares in constant time.
        hmac::verify(&self.key, &text, &tag).map_err(|_| invalid("the signature does not match the body"))?;

        // Bounding a delivery's age also bounds how long the replay check must remember it.
        let sent_at = Time::from_seconds(seconds);
        let stale_at = sent_at.plus(self.tolerance);
        if context.now() >= stale_at || sent_at > context.now().plus(self.tolerance) {
            return Err(Failure::refuse("expired"));
        }
        // Replays are detected by the HMAC, not by the header, because an attacker could rewrite
        // the header's time (`t=01` for `t=1`) and keep the signature valid.
        if !context.is_first_use(&["signed_webhook", &self.name, &HEXLOWER.encode(&tag)], stale_at).await? {
            return Err(Failure::refuse("replayed"));
        }
        Ok(Verified::new([("sent_at", sent_at.into())]))
    }

    async fn step(&self, _sign: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let seconds = context.now().seconds();
        let tag = hmac::sign(&self.key, &signed_text(seconds, arguments.text("body")?.as_bytes()));
        Ok(Value::secret(format!("t={seconds},v1={}", HEXLOWER.encode(tag.as_ref()))))
    }
}
