//! Typed fields that a policy adds to a record.

use wicketgate_engine::plugin::{Context, DataOrigin, Failure, Field, OptionSpec, Options, Problem, StepSpec, Type};
use wicketgate_engine::{Text, Value};

use crate::support::invalid;
use crate::support::values::depth;

/// The argument of `update` that lists the fields to empty.
pub(crate) const CLEAR: &str = "clear";
const MAX_STORED_BYTES: usize = 16 * 1024;
/// Far under the 128 levels that the JSON parser takes, so that a record which holds them can be read again.
const MAX_DEPTH: usize = 32;

/// What stored attributes are read for, which decides what comes of one that no longer fits the policy.
#[derive(Clone, Copy)]
pub(crate) enum OnMismatch {
    /// The policy is at fault, which no `else` may take for "there is no such record".
    InternalError,
    /// The credential is `invalid`.
    InvalidCredential,
    /// The attribute is `none`, so that the record can still be seen and revoked.
    UseNone,
}

/// The fields of one option, known by their names alone.
#[derive(Clone, Debug, Default)]
pub(crate) struct Attributes(Vec<Field>);

impl Attributes {
    pub(crate) fn option() -> OptionSpec {
        OptionSpec::fields("attributes", "Fields of your own, kept with each record.")
    }

    pub(crate) fn of(options: &Options, option: &str) -> Self {
        let mut fields = options.fields(option).to_vec();
        keep_by_name(&mut fields);
        Self(fields)
    }

    /// Refuses secrets, and the names that the kind itself uses.
    pub(crate) fn checked(options: &Options, option: &'static str, taken: &[&str]) -> Result<Self, Vec<Problem>> {
        let problems = options.fields(option).iter().filter_map(|Field { name, ty, .. }| {
            if taken.contains(&name.as_str()) {
                return Some(Problem::new(
                    option,
                    format!("`{name}` is a name that this kind uses"),
                    "rename the field",
                ));
            }
            let help = "these fields are kept and shown in plain text";
            ty.contains(&|ty| *ty == Type::Secret)
                .then(|| Problem::new(option, format!("`{name}` cannot be a secret"), help))
        });
        let problems: Vec<Problem> = problems.collect();
        if problems.is_empty() { Ok(Self::of(options, option)) } else { Err(problems) }
    }

    /// As members of a result.
    pub(crate) fn fields(&self) -> impl Iterator<Item = Field> {
        self.0.iter().map(|field| Field::new(&field.name, field.ty.clone()))
    }

    /// As arguments of the step that makes the record.
    pub(crate) fn parameters(&self) -> impl Iterator<Item = Field> {
        self.0.iter().filter(|field| !field.fixed).cloned()
    }

    /// An `update` step. It takes `which`, and changes the attributes and those of the kind's `own` fields that are given.
    pub(crate) fn update_step(
        &self,
        which: impl IntoIterator<Item = Field>,
        own: impl IntoIterator<Item = Field>,
        record: Type,
    ) -> StepSpec {
        let fields: Vec<Field> = own.into_iter().chain(self.parameters()).collect();
        let clearable: Vec<&str> = fields.iter().filter(|it| !it.is_required()).map(|it| &*it.name).collect();
        let clear = (!clearable.is_empty()).then(|| Field::new(CLEAR, Type::one_of(clearable).list().optional()));
        let changes = fields.iter().map(|field| Field::new(&field.name, field.ty.clone().optional()));
        let doc = "Changes the fields given. `clear` lists optional fields to empty, or to put back to their defaults.";
        let step = StepSpec::new("update", doc, which.into_iter().chain(changes).chain(clear), record);
        // `none` would read as "leave it as it is", which whoever wrote it may not mean.
        fields.iter().fold(step, |step, field| step.restricted_by(&field.name))
    }

    /// What to store after an `update`.
    pub(crate) fn update(&self, arguments: &Value, stored: &Value) -> Result<Value, Failure> {
        let mut cleared = arguments.get(CLEAR).items().iter().filter_map(Value::as_str);
        if let Some(name) = cleared.find(|name| !arguments.get(name).is_none()) {
            return Err(Failure::bad_argument(name, "cannot be both given and cleared"));
        }
        let kept = stored.members().iter().filter(|(name, _)| !is_cleared(name, arguments));
        self.write(arguments, &Value::object(kept.cloned()))
    }

    /// What to store: the values among `arguments`, over those stored so far.
    pub(crate) fn write(&self, arguments: &Value, stored: &Value) -> Result<Value, Failure> {
        let given = self.0.iter().map(|field| (Text::from(&*field.name), arguments.get(&field.name).clone()));
        let mut members: Vec<_> = given.filter(|(_, value)| !matches!(value, Value::None)).collect();
        if let Some((name, _)) = members.iter().find(|(_, value)| depth(value) > MAX_DEPTH) {
            return Err(Failure::bad_argument(name, format!("must be nested at most {MAX_DEPTH} deep")));
        }
        // An attribute that the policy has dropped is kept, in case the policy is rolled back.
        let kept: Vec<_> = stored.members().iter().filter(|(name, _)| members.iter().all(|it| it.0 != *name)).collect();
        members.extend(kept.into_iter().cloned());
        let object = Value::object(members);
        if object.reveal_json().len() > MAX_STORED_BYTES {
            return Err(Failure::bad_argument(
                "",
                format!("must hold at most {} KiB of attributes", MAX_STORED_BYTES / 1024),
            ));
        }
        Ok(object)
    }

    /// `members`, then the stored attributes as today's policy types them.
    pub(crate) fn read<'n>(
        &self,
        members: impl IntoIterator<Item = (&'n str, Value)>,
        stored: &Value,
        reading: OnMismatch,
        context: &Context<'_>,
    ) -> Result<Value, Failure> {
        let attributes = context.validate_object(stored, &self.0, DataOrigin::Stored).or_else(|failure| {
            let misfits = failure.detail();
            let detail = format!("a stored record does not fit the policy ({misfits}); give new attributes a default");
            let fitted = |field: &Field| {
                context.validate_field(stored.get(&field.name).clone(), field, DataOrigin::Stored).unwrap_or_default()
            };
            match reading {
                OnMismatch::InternalError => Err(Failure::internal(detail)),
                OnMismatch::InvalidCredential => Err(invalid(detail)),
                OnMismatch::UseNone => Ok(Value::object(self.0.iter().map(|field| (&*field.name, fitted(field))))),
            }
        })?;
        let members = members.into_iter().map(|(name, value)| (Text::from(name), value));
        Ok(Value::object(members.chain(attributes.members().iter().cloned())))
    }
}

/// Values are stored as steps are given them, so `at` has no meaning at any depth.
fn keep_by_name(fields: &mut [Field]) {
    for field in fields {
        field.at.clear();
        let mut ty = &mut field.ty;
        while let Type::List(inner) | Type::Optional(inner) = ty {
            ty = inner;
        }
        if let Type::Object(inner) = ty {
            keep_by_name(inner);
        }
    }
}

pub(crate) fn is_cleared(name: &str, arguments: &Value) -> bool {
    arguments.get(CLEAR).items().iter().any(|item| item.as_str() == Some(name))
}
