//! The `code` kind: one-time codes. A flow sends one through a `delivery`, and entering it proves
//! that the principal received the message.

use serde::{Deserialize, Serialize};
use wicketgate_engine::directory::Principal;
use wicketgate_engine::plugin::{
    Authority, Cause, Class, Component, Constant, Context, Dependencies, Effect, Failure, Field, Filing, GeneralReason,
    Interface, Issuance, Issued, Kind, KindSpec, MorePermissive, OptionSpec, Options, Problem, Reason, Setup,
    SetupError, StepSpec, Type, async_trait, digest_id,
};
use wicketgate_engine::{Time, Value};

use crate::support::attributes::Attributes;
use crate::support::options::{check_positive_durations, literal_option};
use crate::support::{DAY, HOUR, MINUTE, no_such_step, optional_string, string, unit_type, unit_value};

const DIGIT: char = '#';
/// A code this long needs no attempt limit. It has 66 bits, so a million guesses a second for the
/// longest lifetime succeed with a chance of one in 10^8.
const UNGUESSABLE_DIGITS: usize = 20;
const DEFAULT_ATTEMPTS: i64 = 5;
const EXHAUSTED: &str = "exhausted";

pub(crate) struct CodeKind;

impl Kind for CodeKind {
    fn spec(&self) -> KindSpec {
        let doc = "A principal's one-time code, stored as a salted digest. It is a secret, so it can go to a \
                   `delivery` but not into a reply. Each new code has fresh attempts: put a `limit` on the flow that \
                   issues it. A short code can be brute-forced from a copy of the store, so make long-lived codes long.";
        let attempts = "How many wrong guesses end a code. Without it 5, or any number for a code of 20 digits or more, \
                        which cannot be guessed and which an attacker should not be able to lock out.";
        let options = [
            OptionSpec::new("format", Type::String, "The code, with `#` for each of 6 to 32 random digits.")
                .or("########".into()),
            OptionSpec::new("lifetime", Type::Duration, "How long a code lasts.")
                .more_permissive(MorePermissive::HigherOrOmitted)
                .or(Constant::Duration(10 * MINUTE))
                .at_most(Constant::Duration(7 * DAY)),
            OptionSpec::new("max_attempts", Type::Int, attempts).at_most(Constant::Int(20)),
        ];
        KindSpec::new("code", Class::Service, doc, options)
    }

    fn declare(&self, _: &str, options: &Options) -> Result<Interface, Vec<Problem>> {
        format(options)?;
        check_positive_durations(options, &["lifetime"])?;
        if options.int("max_attempts").is_some_and(|attempts| attempts < 1) {
            return Err(vec![Problem::new("max_attempts", "no code could be used", "write at least `1`")]);
        }
        let code = || Field::new("code", Type::Secret);
        let issued = Type::object([code(), Field::new("expires_at", Type::Time)]);
        let issue = "Replaces the principal's code with a new one. For `none` it does the same work and returns a code \
                     that never verifies, so that the reply does not reveal who exists. The code \
                     [ends early](lifetimes.md#codes-and-challenges) if the principal's name or password changes.";
        let verify = "Consumes the code and returns its principal. A wrong guess counts even if the flow fails.";
        let mut interface = Interface::default();
        interface.reasons = vec![Reason::new(EXHAUSTED, "invalid", "The code has had too many wrong guesses.")];
        interface.dependencies = Some(Dependencies::OneTime);
        interface.steps = vec![
            Attributes::default()
                .with_depends_on(StepSpec::new("issue", issue, [optional_string("principal")], issued))
                .refuses(&["not_found"]),
            StepSpec::new(
                "verify",
                verify,
                [optional_string("principal"), code()],
                Type::object(Principal::summary_fields()),
            )
            .effect(Effect::Proves)
            .refuses(&["invalid", "expired", EXHAUSTED]),
            StepSpec::new("revoke", "Ends the principal's code, if it has one.", [string("principal")], unit_type()),
        ];
        Ok(interface)
    }

    fn build(&self, setup: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        let format = format(setup.options())?;
        let default_attempts = (format.matches(DIGIT).count() < UNGUESSABLE_DIGITS).then_some(DEFAULT_ATTEMPTS);
        Ok(Box::new(Codes {
            table: format!("code/{}", setup.name()),
            format: format.to_owned(),
            lifetime: setup.options().millis("lifetime").unwrap_or(MINUTE),
            max_attempts: setup.options().int("max_attempts").or(default_attempts),
        }))
    }
}

fn format(options: &Options) -> Result<&str, Vec<Problem>> {
    let format = literal_option(options, "format")?.filter(|it| (6..=32).contains(&it.matches(DIGIT).count()));
    format.ok_or_else(|| vec![Problem::new("format", "a code has 6 to 32 digits", "write one like \"####-####\"")])
}

struct Codes {
    table: String,
    format: String,
    lifetime: i64,
    max_attempts: Option<i64>,
}

/// A principal's current code, as a salted digest. The field names are the stored JSON keys.
#[derive(PartialEq, Serialize, Deserialize)]
struct CodeRecord {
    salt: String,
    digest: String,
    expires_at: Time,
    wrong_guesses: i64,
    /// Records of store version 1 have none.
    #[serde(default)]
    authority: Authority,
}

#[async_trait]
impl Component for Codes {
    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let principal = Principal::find_active(arguments.get("principal").as_str().unwrap_or("-"), context).await?;
        match verb {
            "issue" => self.issue(principal, arguments, context).await,
            "revoke" => self.revoke(arguments.text("principal")?, context).await,
            "verify" => self.check(principal.ok_or_else(invalid_code)?, arguments.text("code")?, context).await,
            _ => Err(no_such_step(verb)),
        }
    }
}

fn invalid_code() -> Failure {
    Failure::from(GeneralReason::Invalid)
}

impl Codes {
    async fn issue(
        &self,
        principal: Option<Principal>,
        arguments: &Value,
        context: &mut Context<'_>,
    ) -> Result<Value, Failure> {
        let mut issuance = Issuance::new(principal.as_ref().map(|principal| &*principal.id));
        issuance.depends_on = Attributes::default().depends_on(arguments);
        let (authority, _) = Authority::issue(issuance, context).await?;
        // A code for an unknown principal is written too, so that timing does not reveal who
        // exists. Such codes share 256 rows, so they cannot fill the store.
        let row = principal.map_or_else(|| context.random_hex(1), |principal| Ok(principal.id))?;
        context.get::<CodeRecord>(&self.table, &row).await?;
        let (code, salt) = (self.generate(context)?, context.random_hex(16)?);
        let (digest, expires_at) = (digest_id(&[&salt, &code]), context.now().plus(self.lifetime));
        self.save(&row, &CodeRecord { salt, digest, expires_at, wrong_guesses: 0, authority }, context)?;
        Ok(Value::object([("code", Value::secret(code)), ("expires_at", expires_at.into())]))
    }

    async fn revoke(&self, principal: &str, context: &mut Context<'_>) -> Result<Value, Failure> {
        if context.get::<CodeRecord>(&self.table, principal).await?.is_some() {
            context.delete(&self.table, principal);
        }
        Ok(unit_value())
    }

    /// Generates a code, with a random digit for each `#` of the format.
    fn generate(&self, context: &Context<'_>) -> Result<String, Failure> {
        let digit = || {
            // Reducing 64 random bits modulo 10 has a negligible bias, about one part in 10^18.
            let mut bytes = [0; 8];
            context.fill_random(&mut bytes)?;
            Ok(char::from(b'0' + (u64::from_le_bytes(bytes) % 10) as u8))
        };
        self.format.chars().map(|mark| if mark == DIGIT { digit() } else { Ok(mark) }).collect()
    }

    /// Stores a code. The row outlives the code, so that a late user gets `expired` instead of
    /// `invalid`.
    fn save(&self, row: &str, stored: &CodeRecord, context: &mut Context<'_>) -> Result<(), Failure> {
        let kept_until = stored.expires_at.plus(self.lifetime.max(HOUR));
        context.put(&self.table, row, stored, Filing::default().until(kept_until))
    }

    /// Checks a guess. A counted wrong guess and a right one both write the row that they read, so
    /// concurrent guesses conflict and cannot exceed `max_attempts`.
    async fn check(&self, principal: Principal, guess: &str, context: &mut Context<'_>) -> Result<Value, Failure> {
        // Wrong guesses are counted in a separate transaction, because the flow's own is rolled
        // back when this step fails.
        let mut transaction = context.independent_transaction();
        let mut stored: CodeRecord = transaction.get(&self.table, &principal.id).await?.ok_or_else(invalid_code)?;
        if self.max_attempts.is_some_and(|max| stored.wrong_guesses >= max) {
            return Err(Failure::refuse(EXHAUSTED));
        }
        let guessed = digest_id(&[&stored.salt, guess]);
        if !constant_time_eq::constant_time_eq(guessed.as_bytes(), stored.digest.as_bytes()) {
            if self.max_attempts.is_some() {
                stored.wrong_guesses += 1;
                self.save(&principal.id, &stored, &mut transaction)?;
                transaction.commit().await?;
            }
            return Err(invalid_code());
        }
        // Expiry is checked after the digest, so that `expired` tells a guesser nothing.
        if stored.expires_at <= context.now() {
            return Err(Failure::from(GeneralReason::Expired));
        }
        let issued = Issued::new(stored.authority.clone().or_for(Some(&principal.id), None), Value::None, Time::MAX);
        issued.check(context).await?.map_err(|revocation| invalid_code().because(revocation.detail()))?;
        // The code is consumed in the flow's transaction. If the row has changed meanwhile, the
        // flow retries.
        if context.get::<CodeRecord>(&self.table, &principal.id).await?.ok_or_else(invalid_code)? != stored {
            return Err(Cause::WriteConflict.into());
        }
        context.delete(&self.table, &principal.id);
        Ok(Value::object(principal.summary()))
    }
}
