//! The options and steps of `oidc`.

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

const TAKEN: [&str; 8] = ["tenant", "issuer", "subject", "nonce", "azp", "url", "redirect_url", "client_id"];

pub(crate) struct OidcKind;

impl Kind for OidcKind {
    fn spec(&self) -> KindSpec {
        let doc = "Logins at an OpenID provider: the code flow with discovery, PKCE, a nonce and a single-use state. \
                   Whoever sends the browser away must check that the same browser brings that `state` back.";
        let redirects = "The only URLs to return to, compared exactly. A setting may hold several, parted by commas.";
        let own = [
            OptionSpec::new("issuer", Type::String.optional(), "The provider's issuer URL.").required(),
            OptionSpec::new("client_id", Type::String.optional(), "Our id at the provider.").required(),
            OptionSpec::new("client_secret", Type::Secret.optional(), "Our secret there, unless the client is public."),
            OptionSpec::new("redirect_urls", Type::String.optional().list(), redirects).required(),
            OptionSpec::new("scopes", Type::String.list(), "What to ask for beside `openid`.")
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
        let claims = Attributes::checked(options, "claims", &TAKEN)?;
        ClaimRules::check_paths(options.fields("claims"), &["sub", "nonce", "azp"])?;
        KeySource::check_options(options)?;
        let taken: Vec<&str> = options.fields("claims").iter().map(|claim| &*claim.name).chain(TAKEN).collect();
        let attributes = Attributes::checked(options, "attributes", &taken)?;
        let asked = [string("redirect_url"), optional_string("client_id"), optional_string("tenant")]
            .into_iter()
            .chain(attributes.parameters());
        let begun = Type::object([string("url"), string("state"), Field::new("expires_at", Type::Time)]);
        let returned = ["code", "state"].map(|name| Field::new(name, Type::Secret));
        let found = ["issuer", "subject"].map(string).into_iter().chain(claims.fields()).chain(attributes.fields());
        let approved = ["url", "subject"].map(string).into_iter().chain(claims.parameters());
        let start = "Gives the URL to send the user to. A `client_id`, if given, must be ours. `tenant` is whose `max_pending` it counts against.";
        let finish = "Spends the state, even if the flow then fails, and trades the code for an identity.";
        let imitate = "Plays the provider if none is configured, for the client id `stand-in`.";
        let approve = "Logs in at the stand-in, and gives what the browser would bring back.";
        let mut interface = Interface::default();
        interface.reasons = vec![
            Reason::new(UNLISTED, "forbidden", "The redirect URL or client id is not ours."),
            Reason::new(BAD_STATE, "invalid", "The state is unknown, expired or used."),
        ];
        interface.steps = vec![
            StepSpec::new("start", start, asked, begun).refuses(&[UNLISTED]),
            StepSpec::new("finish", finish, returned, Type::object(found))
                .effect(Effect::Proves)
                .refuses(&[BAD_STATE, "invalid", "expired"]),
            StepSpec::new("imitate", imitate, [], unit_type()).test_only(),
            StepSpec::new("approve", approve, approved, Type::object(["code", "state"].map(string))).test_only(),
        ];
        Ok(interface)
    }

    fn build(&self, setup: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        let (issuer, client_id, party) = party(setup)?;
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
            party,
            redirect_urls,
            scope: scopes.fold("openid".to_owned(), |all, scope| all + " " + &scope),
            claims,
            logins: ChallengeStore::new("oidc", setup),
            attributes: Attributes::of(setup.options(), "attributes"),
        }))
    }
}

/// The issuer, the client id, and who answers for them.
fn party(setup: &mut Setup<'_>) -> Result<(String, String, ProviderBackend), SetupError> {
    let text = |setup: &Setup<'_>, option| {
        setup.needed(option)?.as_str().map(str::to_owned).ok_or_else(|| setup.invalid(option, "is `none`"))
    };
    match (text(setup, "issuer"), MockIssuer::of(setup)) {
        (Err(error), Some(signer)) if error.unset_variable().is_some() => {
            let unset = error.unset_variable().unwrap_or_default().to_owned();
            let party = ProviderBackend::Mock(MockProvider { name: setup.name().to_owned(), signer, unset });
            Ok((mock_provider::ISSUER.to_owned(), mock_provider::CLIENT_ID.to_owned(), party))
        }
        (issuer, _) => {
            let issuer = issuer?;
            let provider =
                OidcProvider { keys: KeySource::new(&issuer, setup)?, client_secret: setup.value("client_secret")? };
            Ok((issuer, text(setup, "client_id")?, ProviderBackend::Real(Box::new(provider))))
        }
    }
}
