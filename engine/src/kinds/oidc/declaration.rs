//! Declares the options, reasons and steps of the `oidc` kind, and builds the service from them.

use wicketgate_engine::plugin::{
    Class, Component, Constant, Effect, Field, Interface, Kind, KindSpec, OptionSpec, Options, Problem, Reason, Setup,
    SetupError, StepSpec, Type,
};

use super::mock_provider::MockProvider;
use super::provider::OidcProvider;
use super::{BAD_STATE, Oidc, ProviderBackend, UNLISTED, mock_provider};
use crate::support::attributes::Attributes;
use crate::support::challenge_store::ChallengeStore;
use crate::support::urls::is_valid_redirect_url;
use crate::support::{MINUTE, optional_string, string, unit_type};
use crate::token::{Audience, ClaimRules, KeySource, MockIssuer};

/// The names that the kind's own arguments and results use, which claims and attributes may not.
const RESERVED_NAMES: [&str; 8] = ["tenant", "issuer", "subject", "nonce", "azp", "url", "redirect_url", "client_id"];

pub(crate) struct OidcKind;

impl Kind for OidcKind {
    fn spec(&self) -> KindSpec {
        let doc = "Logins at an OpenID provider: the code flow with discovery, PKCE, a nonce and a single-use state. \
                   To prevent login CSRF, check that `state` returns from the browser that started the login.";
        let redirects =
            "The only URLs to return to, compared exactly. A setting may hold several, separated by commas.";
        let own = [
            OptionSpec::new("issuer", Type::String.optional(), "The provider's issuer URL.").required(),
            OptionSpec::new("client_id", Type::String.optional(), "The client id registered with the provider.")
                .required(),
            OptionSpec::new(
                "client_secret",
                Type::Secret.optional(),
                "The client secret. Omit it for a public client.",
            ),
            OptionSpec::new("redirect_urls", Type::String.optional().list(), redirects).required(),
            OptionSpec::new("scopes", Type::String.list(), "The scopes to request besides `openid`.")
                .or(Constant::List(vec!["email".into()])),
            ClaimRules::leeway_option().or(Constant::seconds(5)),
            OptionSpec::fields("claims", "The ID token's claims to read, beside `sub`."),
            OptionSpec::fields("attributes", "Fields of your own, kept from `start` to `finish`."),
        ];
        let keys = KeySource::options().into_iter().filter(|option| !matches!(option.name, "jwks_url" | "public_key"));
        KindSpec::new(
            "oidc",
            Class::Service,
            doc,
            own.into_iter().chain(keys).chain(ChallengeStore::options(10 * MINUTE)),
        )
    }

    fn declare(&self, _: &str, options: &Options) -> Result<Interface, Vec<Problem>> {
        ChallengeStore::check_options(options)?;
        let claims = Attributes::checked(options, "claims", &RESERVED_NAMES)?;
        ClaimRules::check_paths(options.fields("claims"), &["sub", "nonce", "azp"])?;
        KeySource::check_options(options)?;
        let reserved: Vec<&str> =
            options.fields("claims").iter().map(|claim| &*claim.name).chain(RESERVED_NAMES).collect();
        let attributes = Attributes::checked(options, "attributes", &reserved)?;
        let start_parameters = [string("redirect_url"), optional_string("client_id"), optional_string("tenant")]
            .into_iter()
            .chain(attributes.parameters());
        let start_result = Type::object([string("url"), string("state"), Field::new("expires_at", Type::Time)]);
        let finish_parameters = ["code", "state"].map(|name| Field::new(name, Type::Secret));
        let finish_result =
            ["issuer", "subject"].map(string).into_iter().chain(claims.fields()).chain(attributes.fields());
        let approve_parameters = ["url", "subject"].map(string).into_iter().chain(claims.parameters());
        let start = "Gives the URL to send the user to. A `client_id`, if given, must be ours. `tenant` selects the `max_pending` quota to use.";
        let finish = "Consumes the state, even if the flow then fails, and exchanges the code for an identity.";
        let imitate = "Enables a mock provider if no real one is configured. Its client id is `stand-in`.";
        let approve = "Logs in at the mock provider, and returns the `code` and `state` of its redirect.";
        let mut interface = Interface::default();
        interface.reasons = vec![
            Reason::new(UNLISTED, "forbidden", "The redirect URL or client id is not ours."),
            Reason::new(BAD_STATE, "invalid", "The state is unknown, expired or used."),
        ];
        interface.steps = vec![
            StepSpec::new("start", start, start_parameters, start_result).refuses(&[UNLISTED]),
            StepSpec::new("finish", finish, finish_parameters, Type::object(finish_result))
                .effect(Effect::Proves)
                .refuses(&[BAD_STATE, "invalid", "expired"]),
            StepSpec::new("imitate", imitate, [], unit_type()).test_only(),
            StepSpec::new("approve", approve, approve_parameters, Type::object(["code", "state"].map(string)))
                .test_only(),
        ];
        Ok(interface)
    }

    fn build(&self, setup: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        let (issuer, client_id, backend) = backend(setup)?;
        let redirect_urls: Vec<String> = setup.value("redirect_urls")?.listed().map(str::to_owned).collect();
        if let Some(unfit) = redirect_urls.iter().find(|url| !is_valid_redirect_url(url)) {
            return Err(
                setup.invalid("redirect_urls", format!("holds {unfit:?}; write a whole URL to go to, with no `#`"))
            );
        }
        let scopes = setup.value("scopes")?;
        let scopes = scopes.listed().filter(|scope| *scope != "openid").map(str::to_owned);
        let mut subject = string("subject");
        subject.at = vec!["sub".to_owned()];
        let mut claims = vec![subject, string("nonce"), optional_string("azp")];
        claims.extend_from_slice(setup.options().fields("claims"));
        let audience = Audience::Only((&client_id).into());
        Ok(Box::new(Oidc {
            rules: ClaimRules::with_issuer((&issuer).into(), audience, claims.iter().cloned(), setup.options()),
            issuer,
            client_id,
            backend,
            redirect_urls,
            scope: scopes.fold("openid".to_owned(), |all, scope| all + " " + &scope),
            claims,
            logins: ChallengeStore::new("oidc", setup),
            attributes: Attributes::of(setup.options(), "attributes"),
        }))
    }
}

/// Returns the issuer, the client id and the provider. The mock is used only outside production,
/// and only if the issuer's variable is unset.
fn backend(setup: &mut Setup<'_>) -> Result<(String, String, ProviderBackend), SetupError> {
    let text = |setup: &Setup<'_>, option| {
        setup.needed(option)?.as_str().map(str::to_owned).ok_or_else(|| setup.invalid(option, "is `none`"))
    };
    match (text(setup, "issuer"), MockIssuer::of(setup)) {
        (Err(error), Some(signer)) if error.unset_variable().is_some() => {
            let unset = error.unset_variable().unwrap_or_default().to_owned();
            let backend = ProviderBackend::Mock(MockProvider { name: setup.name().to_owned(), signer, unset });
            Ok((mock_provider::ISSUER.to_owned(), mock_provider::CLIENT_ID.to_owned(), backend))
        }
        (issuer, _) => {
            let issuer = issuer?;
            let provider =
                OidcProvider { keys: KeySource::new(&issuer, setup)?, client_secret: setup.value("client_secret")? };
            Ok((issuer, text(setup, "client_id")?, ProviderBackend::Real(Box::new(provider))))
        }
    }
}
