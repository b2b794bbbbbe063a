//! The `password` kind: sets and verifies principals' passwords, stored as Argon2id hashes.

mod hash;
mod queue;

use hash::{hash, matches};
use queue::run_blocking;
use secrecy::{ExposeSecret, SecretString};
use unicode_normalization::UnicodeNormalization;
use wicketgate_engine::Value;
use wicketgate_engine::directory::Principal;
use wicketgate_engine::plugin::{
    Authority, Class, Component, Constant, Context, Effect, Failure, Field, Filing, GeneralReason, Interface, Kind,
    KindSpec, MorePermissive, OptionSpec, Options, Problem, Setup, SetupError, StepSpec, Type, async_trait,
};

use crate::support::{no_such_step, not_found, optional_string, string, unit_type, unit_value};

const MAX_PASSWORD_BYTES: usize = 1024;

pub(crate) struct PasswordKind;

impl Kind for PasswordKind {
    fn spec(&self) -> KindSpec {
        let doc = "Principals' passwords, of up to 1,024 bytes, in Unicode form NFKC, as Argon2id hashes (19 MiB, 2 \
                   passes). An unknown name costs a hash and gets the same answer as a wrong password. \
                   Put a `limit` on each flow that uses it.";
        let shortest = OptionSpec::new("min_length", Type::Int, "The fewest characters in a new password.")
            .more_permissive(MorePermissive::Lower);
        KindSpec::new("password", Class::Service, doc, [shortest.or(Constant::Int(8)).at_most(Constant::Int(256))])
    }

    fn declare(&self, _: &str, options: &Options) -> Result<Interface, Vec<Problem>> {
        if options.int("min_length").is_some_and(|length| length < 1) {
            return Err(vec![Problem::new("min_length", "a password cannot be empty", "write at least `1`")]);
        }
        let password = || Field::new("password", Type::Secret);
        let (parameters, found) =
            ([string("name"), optional_string("tenant"), password()], Principal::summary_fields());
        let mut interface = Interface::default();
        interface.steps = vec![
            StepSpec::new(
                "set",
                "Sets or replaces a principal's password.",
                [string("principal"), password()],
                unit_type(),
            )
            .effect(Effect::Issues)
            .refuses(&["not_found"]),
            StepSpec::new(
                "verify",
                "Gives the principal of this name, if the password is theirs.",
                parameters,
                Type::object(found),
            )
            .effect(Effect::Proves)
            .refuses(&["invalid"]),
            StepSpec::new("revoke", "Removes a principal's password.", [string("principal")], unit_type())
                .refuses(&["not_found"]),
        ];
        Ok(interface)
    }

    fn build(&self, setup: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        let min_length = setup.options().int("min_length").and_then(|length| length.try_into().ok()).unwrap_or(1);
        Ok(Box::new(Passwords { table: format!("password/{}", setup.name()), min_length }))
    }
}

struct Passwords {
    table: String,
    min_length: usize,
}

#[async_trait]
impl Component for Passwords {
    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        match verb {
            "set" => self.set(arguments.text("principal")?, arguments.text("password")?, context).await,
            "verify" => self.check(arguments, context).await,
            "revoke" => {
                let principal = arguments.text("principal")?;
                context.get::<String>(&self.table, principal).await?.ok_or_else(|| not_found("password"))?;
                context.delete(&self.table, principal);
                Authority::revoke_one_time(principal, context).await?;
                Ok(unit_value())
            }
            _ => Err(no_such_step(verb)),
        }
    }
}

impl Passwords {
    async fn set(&self, principal: &str, password: &str, context: &mut Context<'_>) -> Result<Value, Failure> {
        // Normalization can expand one character into many, so both forms must be long enough.
        let is_long_enough = |text: &str| text.chars().count() >= self.min_length;
        let acceptable =
            normalized(password).filter(|it| is_long_enough(password) && is_long_enough(it.expose_secret()));
        let Some(password) = acceptable else {
            let message =
                format!("must have at least {} characters and at most {MAX_PASSWORD_BYTES} bytes", self.min_length);
            return Err(Failure::bad_argument("password", message));
        };
        Principal::require_active(principal, context).await?;
        // The row is read so that the write replaces the version that is there.
        // Whoever holds an earlier reset code must not be able to undo the change. A first password
        // replaces nothing, and a code that confirms the new user's address must survive it.
        if context.get::<String>(&self.table, principal).await?.is_some() {
            Authority::revoke_one_time(principal, context).await?;
        }
        let mut salt = [0; 16];
        context.fill_random(&mut salt)?;
        let hash = run_blocking(context.request().network(), move |memory| hash(&password, &salt, memory)).await?;
        let hash = hash.ok_or_else(|| Failure::internal("the password cannot be hashed"))?;
        context.put(&self.table, principal, &hash, Filing::default()).map(|()| unit_value())
    }

    async fn check(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let password = normalized(arguments.text("password")?).ok_or_else(|| Failure::from(GeneralReason::Invalid))?;
        let principal =
            Principal::find_by_name(arguments.get("tenant").as_str(), arguments.text("name")?, context).await?;
        // An unknown name still costs a read and a hash, so that timing does not reveal who has an
        // account.
        let stored = context.get::<String>(&self.table, principal.as_ref().map_or("-", |it| &it.id)).await?;
        let is_correct = run_blocking(context.request().network(), move |memory| match stored {
            Some(stored) => matches(&password, &stored, memory),
            None => {
                std::hint::black_box(hash(&password, &[0; 16], memory));
                false
            }
        })
        .await?;
        let principal = principal.filter(|_| is_correct).ok_or_else(|| Failure::from(GeneralReason::Invalid))?;
        Ok(Value::object(principal.summary()))
    }
}

/// Normalizes to NFKC, because keyboards encode the same character in different ways (NIST SP
/// 800-63B section 5.1.1.2). Returns `None` if the password is too long.
fn normalized(password: &str) -> Option<SecretString> {
    (password.len() <= MAX_PASSWORD_BYTES).then(|| password.nfkc().collect::<String>().into())
}
