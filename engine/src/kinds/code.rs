//! One-time codes, which show that someone received a message.

use serde::{Deserialize, Serialize};
use wicketgate_engine::directory::Principal;
use wicketgate_engine::plugin::{
    Cause, Class, Component, Constant, Context, Effect, Failure, Field, Filing, GeneralReason, Interface, Kind,
    KindSpec, MorePermissive, OptionSpec, Options, Problem, Reason, Setup, SetupError, StepSpec, Type, async_trait,
    digest_id,
};
use wicketgate_engine::{Time, Value};

use crate::support::options::{check_positive_durations, literal_option};
use crate::support::{DAY, HOUR, MINUTE, no_such_step, optional_string};

const DIGIT: char = '#';
/// 66 bits: a million guesses a second for the longest lifetime have one chance in 10^8.
const UNGUESSABLE_DIGITS: usize = 20;
const USUAL_ATTEMPTS: i64 = 5;
const EXHAUSTED: &str = "exhausted";

pub(crate) struct CodeKind;

impl Kind for CodeKind {
    fn spec(&self) -> KindSpec {
        let doc = "A principal's one-time code, stored as a salted digest. It is a secret, so it can go to a \
                   `delivery` but not into a reply. Each new code has fresh attempts: put a `limit` on the flow that \
                   issues it. A copy of the store gives a short code away, so make one long if it lasts long.";
        let attempts = "How many wrong guesses end a code. Without it 5, or any number for a code of 20 digits or more, \
                        which no one can guess and a stranger should not be able to end.";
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
        let issue = "Makes a code in place of the principal's last. For `none` it does the same work and gives a code \
                     that opens nothing, so that a reply need not tell who exists.";
        let verify = "Uses up the code and gives its principal. A wrong guess counts although the flow fails.";
        let mut interface = Interface::default();
        interface.reasons = vec![Reason::new(EXHAUSTED, "invalid", "The code has had too many wrong guesses.")];
        interface.steps = vec![
            StepSpec::new("issue", issue, [optional_string("principal")], issued),
            StepSpec::new(
                "verify",
                verify,
                [optional_string("principal"), code()],
                Type::object(Principal::summary_fields()),
            )
            .effect(Effect::Proves)
            .refuses(&["invalid", "expired", EXHAUSTED]),
        ];
        Ok(interface)
    }

    fn build(&self, setup: &mut Setup<'_>) -> Result<Box<dyn Component>, SetupError> {
        let format = format(setup.options())?;
        let usual_attempts = (format.matches(DIGIT).count() < UNGUESSABLE_DIGITS).then_some(USUAL_ATTEMPTS);
        Ok(Box::new(Codes {
            table: format!("code/{}", setup.name()),
            format: format.to_owned(),
            lifetime: setup.options().millis("lifetime").unwrap_or(MINUTE),
            max_attempts: setup.options().int("max_attempts").or(usual_attempts),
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

#[derive(PartialEq, Serialize, Deserialize)]
struct Stored {
    salt: String,
    digest: String,
    expires_at: Time,
    wrong_guesses: i64,
}

#[async_trait]
impl Component for Codes {
    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let principal = Principal::active(arguments.get("principal").as_str().unwrap_or("-"), context).await?;
        match verb {
            "issue" => self.issue(principal, context).await,
            "verify" => self.check(principal.ok_or_else(wrong)?, arguments.text("code")?, context).await,
            _ => Err(no_such_step(verb)),
        }
    }
}

fn wrong() -> Failure {
    Failure::from(GeneralReason::Invalid)
}

impl Codes {
    async fn issue(&self, principal: Option<Principal>, context: &mut Context<'_>) -> Result<Value, Failure> {
        // Codes for no one share 256 rows, so that they cost a write like the others and cannot fill the store.
        let row = principal.map_or_else(|| context.random_hex(1), |principal| Ok(principal.id))?;
        context.get::<Stored>(&self.table, &row).await?;
        let (code, salt) = (self.draw(context)?, context.random_hex(16)?);
        let (digest, expires_at) = (digest_id(&[&salt, &code]), context.now().plus(self.lifetime));
        self.save(&row, &Stored { salt, digest, expires_at, wrong_guesses: 0 }, context)?;
        Ok(Value::object([("code", Value::secret(code)), ("expires_at", expires_at.into())]))
    }

    fn draw(&self, context: &Context<'_>) -> Result<String, Failure> {
        let digit = || {
            // The remainder of 64 bits favours no digit by more than one part in 10^18.
            let mut bytes = [0; 8];
            context.fill_random(&mut bytes)?;
            Ok(char::from(b'0' + (u64::from_le_bytes(bytes) % 10) as u8))
        };
        self.format.chars().map(|mark| if mark == DIGIT { digit() } else { Ok(mark) }).collect()
    }

    /// An expired code stays a while, so that its holder can be told what happened.
    fn save(&self, row: &str, stored: &Stored, context: &mut Context<'_>) -> Result<(), Failure> {
        let kept_until = stored.expires_at.plus(self.lifetime.max(HOUR));
        context.put(&self.table, row, stored, Filing::default().until(kept_until))
    }

    /// Right or wrong, a guess writes over the row that it read, so guesses that race are still counted one by one.
    async fn check(&self, principal: Principal, guess: &str, context: &mut Context<'_>) -> Result<Value, Failure> {
        let mut apart = context.independent_transaction();
        let mut stored: Stored = apart.get(&self.table, &principal.id).await?.ok_or_else(wrong)?;
        if self.max_attempts.is_some_and(|most| stored.wrong_guesses >= most) {
            return Err(Failure::refuse(EXHAUSTED));
        }
        let guessed = digest_id(&[&stored.salt, guess]);
        if !constant_time_eq::constant_time_eq(guessed.as_bytes(), stored.digest.as_bytes()) {
            if self.max_attempts.is_some() {
                stored.wrong_guesses += 1;
                self.save(&principal.id, &stored, &mut apart)?;
                apart.commit().await?;
            }
            return Err(wrong());
        }
        if stored.expires_at <= context.now() {
            return Err(Failure::from(GeneralReason::Expired));
        }
        if context.get::<Stored>(&self.table, &principal.id).await?.ok_or_else(wrong)? != stored {
            return Err(Cause::WriteConflict.into());
        }
        context.delete(&self.table, &principal.id);
        Ok(Value::object(principal.summary()))
    }
}
