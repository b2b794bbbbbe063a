//! The `provider` kind: JWTs that a third party signs, verified with its public keys. Outside
//! production the surface also accepts tokens from a mock issuer, so that tests need no real
//! provider.

use wicketgate_engine::plugin::{
    Cause, Class, Component, Constant, Context, Credential, Effect, Failure, Field, GeneralReason, Interface, Kind,
    KindSpec, OptionSpec, Options, Problem, Recognition, Setup, SetupError, StepSpec, Type, Verified,
};
use wicketgate_engine::{Mode, Time, Value};

use crate::support::attributes::Attributes;
use crate::support::{DAY, HOUR, no_such_step, string};
use crate::token;
use crate::token::{
    Audience, Binding, ClaimRules, Dpop, KeySource, MockIssuer, SignedToken, TokenSurface, WithDpop, dpop,
    fixed_claims, payload,
};

pub(crate) struct ProviderKind;

impl Kind for ProviderKind {
    fn spec(&self) -> KindSpec {
        let doc = "A JWT that an outside provider signs. Published keys are refreshed in the background, and at most \
                   once in 5 seconds for a token with an unknown `kid`; without usable keys the answer is 503. In \
                   tests and under `--dev` it also takes the tokens of `issue`, and needs no settings.";
        let own = [
            OptionSpec::new("issuer", Type::String.optional(), "The `iss` that tokens must have.").required(),
            OptionSpec::new("audience", Type::String.optional(), "What `aud` must be or list."),
            OptionSpec::flag(
                "any_audience",
                "Replaces `audience`: accepts tokens that the provider issued for any API.",
            ),
            ClaimRules::leeway_option().or(Constant::seconds(5)),
            OptionSpec::fields("claims", "The claims to read. Others are ignored."),
        ];
        KindSpec::new(
            "provider",
            Class::Surface,
            doc,
            own.into_iter().chain(KeySource::options()).chain(dpop::options()),
        )
    }

    fn declare(&self, _: &str, options: &Options) -> Result<Interface, Vec<Problem>> {
        let claims = Attributes::checked(
            options,
            "claims",
            &[&["issuer", "expires_at", "lifetime"], &dpop::RESERVED_NAMES[..]].concat(),
        )?;
        ClaimRules::check_paths(options.fields("claims"), &[])?;
        KeySource::check_options(options)?;
        check_audience(options)?;
        let mut interface = Interface::default();
        interface.identity = claims.fields().chain([string("issuer"), Field::new("expires_at", Type::Time)]).collect();
        interface.recognition = Recognition::outside_tokens(fixed_claims(options.fields("claims"), options));
        let (token, identity) = ([Field::new("token", Type::Secret)], Type::object(interface.identity.clone()));
        let lifetime = Field::new("lifetime", Type::Duration).or(Constant::Duration(HOUR));
        let signed = Type::object(SignedToken::result_fields().into_iter().chain([string("issuer")]));
        interface.steps = vec![
            StepSpec::new("verify", "Verifies a token passed as an argument.", token, identity)
                .effect(Effect::Proves)
                .refuses(&["invalid", "expired"]),
            StepSpec::new("issue", "Signs a token with a mock key.", claims.parameters().chain([lifetime]), signed)
                .at_most("lifetime", Constant::Duration(366 * DAY))
                .test_only(),
        ];
        dpop::declare(&mut interface, &["issue"], options)?;
        Ok(interface)
    }

    fn build(&self, setup: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        let (issuer, audience, keys) = match configuration(setup) {
            Ok((issuer, audience, keys)) => (issuer, audience, Ok(keys)),
            Err(error) => {
                let Some(variable) = error.unset_variable().filter(|_| may_use_mock_only(setup)) else {
                    return Err(error);
                };
                let issuer = value_if_set(setup, "issuer")
                    .unwrap_or_else(|| format!("https://stand-in.invalid/{}", setup.name()).into());
                (issuer, value_if_set(setup, "audience").unwrap_or_else(|| "stand-in".into()), Err(variable.to_owned()))
            }
        };
        let audience = if setup.options().flag("any_audience") { Audience::Any } else { Audience::Only(audience) };
        let claims = setup.options().fields("claims").to_vec();
        Ok(Box::new(WithDpop(ProviderSurface {
            rules: ClaimRules::with_issuer(issuer.clone(), audience, claims.iter().cloned(), setup.options()),
            issuer,
            keys,
            mock_issuer: MockIssuer::of(setup),
            dpop: Dpop::new(setup)?,
            claims,
        })))
    }
}

/// Reads the issuer, the audience and the keys of the real provider.
fn configuration(setup: &mut Setup<'_>) -> Result<(Value, Value, KeySource), SetupError> {
    let issuer = setup.needed("issuer")?;
    let keys = KeySource::new(issuer.as_str().ok_or_else(|| setup.invalid("issuer", "is `none`"))?, setup)?;
    Ok((issuer, setup.needed("audience")?, keys))
}

/// The value of an option, if it is set.
fn value_if_set(setup: &Setup<'_>, option: &str) -> Option<Value> {
    setup.value(option).ok().filter(|value| !value.is_none())
}

/// Whether the surface may run with only the mock issuer when a setting is missing. If the issuer
/// comes from a variable that is set, the operator wants the real provider and should be told what
/// else is missing.
fn may_use_mock_only(setup: &Setup<'_>) -> bool {
    setup.mode() != Mode::Production
        && (setup.options().text("issuer").is_some() || value_if_set(setup, "issuer").is_none())
}

/// Requires `audience` or an explicit `any_audience`. A provider signs tokens for many APIs with
/// the same keys, and only `aud` tells them apart (RFC 8725 section 3.9).
fn check_audience(options: &Options) -> Result<(), Vec<Problem>> {
    let (message, help) = match (options.get("audience"), options.flag("any_audience")) {
        (None | Some(Constant::None), false) => (
            "without `audience`, a token that the provider made for any other API would be accepted",
            "add `audience`, or write `any_audience` if that is meant",
        ),
        (Some(_), true) => ("`any_audience` would override `audience`", "remove one of the two"),
        _ => return Ok(()),
    };
    Err(vec![Problem::new("audience", message, help)])
}

/// A configured `provider` surface.
struct ProviderSurface {
    issuer: Value,
    rules: ClaimRules,
    dpop: Dpop,
    claims: Vec<Field>,
    /// The provider's keys, or the name of the unset variable that leaves only the mock issuer.
    keys: Result<KeySource, String>,
    /// Always `None` in production.
    mock_issuer: Option<MockIssuer>,
}

impl ProviderSurface {
    /// Verifies a token. Returns the identity's values, the time until which they may be cached,
    /// and the binding.
    async fn read(&self, text: &str, context: &mut Context<'_>) -> Result<(Vec<Value>, Time, Binding), Failure> {
        let token = token::parse(text)?;
        let unset = |variable| format!("{variable} is not set, so only the mock issuer's tokens are accepted");
        let payload = self.rules.recognize(token.unverified_payload()).map_err(|failure| match &self.keys {
            Err(variable) if failure.cause() == Cause::Unrecognized => failure.because(unset(variable)),
            _ => failure,
        })?;
        let trusted_until = match (&self.mock_issuer, &self.keys) {
            (Some(mock_issuer), _) if mock_issuer.has_signed(&token, context).await? => Time::MAX,
            (_, Ok(keys)) => keys.check_signature(&token, context).await?,
            (_, Err(variable)) => return Err(Failure::from(GeneralReason::Invalid).because(unset(variable))),
        };
        let binding = payload.binding()?;
        let (mut values, expiry) = self.rules.accept(payload, context)?;
        values.extend([self.issuer.clone(), expiry.stated.into()]);
        Ok((values, expiry.enforced.min(trusted_until), binding))
    }

    async fn issue(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let mock_issuer = self.mock_issuer.as_ref().ok_or_else(MockIssuer::absent)?;
        let binding = self.dpop.bind(arguments, context).await?;
        let payload = payload(&binding, &self.claims, arguments, &self.rules);
        let until = context.now().plus(arguments.get("lifetime").as_millis().unwrap_or(HOUR));
        let signed = mock_issuer.sign(payload, until, context).await?;
        let result = Value::object(signed.result_members().into_iter().chain([("issuer", self.issuer.clone())]));
        Ok(self.dpop.with_token_type(result, binding.is_bound()))
    }
}

impl TokenSurface for ProviderSurface {
    fn dpop(&self) -> &Dpop {
        &self.dpop
    }

    async fn verify(&self, credential: Credential<'_>, context: &mut Context<'_>) -> Result<Verified, Failure> {
        let (values, until, binding) = self.read(credential.text(), context).await?;
        self.dpop.require_proof(Verified::in_order(values).reusable_until(until), binding)
    }

    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        match verb {
            "verify" => {
                let (values, _, binding) = self.read(arguments.text("token")?, context).await?;
                self.dpop.confirm_in_step(&binding, context).await?;
                let names = self.claims.iter().map(|claim| claim.name.as_str()).chain(["issuer", "expires_at"]);
                Ok(Value::object(names.zip(values)))
            }
            "issue" => self.issue(arguments, context).await,
            _ => Err(no_such_step(verb)),
        }
    }

    async fn maintain(&self, context: &mut Context<'_>) -> Result<(), Failure> {
        match &self.keys {
            Ok(keys) => keys.maintain(context).await,
            Err(_) => Ok(()),
        }
    }
}
