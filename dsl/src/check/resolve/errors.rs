//! Resolves `error` declarations, which define the responses that clients see, and adds the
//! built-in errors. `reasons.rs` then decides which error answers each reason.

use crate::check::checker::Checker;
use crate::checked::{Error, ErrorId};
use crate::code::Code;
use crate::syntax::ast::Name;
use crate::{Field, GeneralReason, Type, suggest};

/// The fields that every error has. `render error` reads them as `error.NAME`.
pub(crate) fn standard_fields() -> Vec<Field> {
    let problem = Type::object([Field::new("path", Type::String), Field::new("message", Type::String)]);
    vec![
        Field::new("code", Type::String),
        Field::new("status", Type::Int),
        Field::new("status_text", Type::String),
        Field::new("message", Type::String),
        Field::new("details", Type::Json.optional()),
        Field::new("problems", problem.list().optional()),
    ]
}

impl Checker<'_> {
    /// Adds the declared errors to the policy, then a built-in error for each general reason whose
    /// name the policy has not used.
    pub(crate) fn declare_errors(&mut self) {
        let file = self.file;
        self.check_distinct("error", file.errors.iter().map(|error| &error.code));
        for error in &file.errors {
            let code = &error.code.value;
            if code.is_empty() || code.chars().any(char::is_control) {
                let help = "use visible text on one line";
                self.report(Code::BadString, error.code.span, format!("`{code}` cannot be an error's code"), help);
            }
            // An invalid status is stored as 0, which later checks ignore.
            let status = self.check_range("an error's status", &error.status, 400, 599).unwrap_or(0);
            if code == "unavailable" && (400..500).contains(&status) {
                self.report_outage_status(&error.code, status);
            }
            self.check_distinct("field", error.fields.iter().map(|(name, _)| name));
            let mut fields = Vec::new();
            for (name, value) in &error.fields {
                if standard_fields().iter().any(|field| field.name == name.value) {
                    let message = format!("every error has a `{}` already", name.value);
                    self.report(Code::Duplicate, name.span, message, "give your field another name");
                }
                fields.push((name.value.clone(), self.constant(value, &Type::Json.optional())));
            }
            self.errors.insert(code, self.policy.errors.len());
            let message = error.message.clone();
            self.policy.errors.push(Error { code: code.clone(), status, message, fields, span: Some(error.span) });
        }
        for reason in GeneralReason::ALL {
            if !self.errors.contains_key(reason.name()) {
                self.errors.insert(reason.name(), self.policy.errors.len());
                let (status, message) = reason.built_in_error();
                let (code, message) = (reason.name().to_owned(), message.to_owned());
                self.policy.errors.push(Error { code, status, message, fields: Vec::new(), span: None });
            }
        }
    }

    /// Looks up an error by its code, and reports a code that does not exist.
    pub(crate) fn error(&mut self, code: &Name) -> Option<ErrorId> {
        let found = self.errors.get(code.value.as_str()).copied();
        if found.is_none() && !self.diagnostics.is_full() {
            let declare = format!("declare it: `error {} STATUS \"message\"`", code.value);
            let help = suggest::or_else(&code.value, self.errors.keys().copied(), &declare);
            self.report(Code::UnknownError, code.span, format!("there is no error `{}`", code.value), help);
        }
        found
    }

    /// The error's HTTP status, or `None` if its declared status was invalid.
    pub(crate) fn status_of(&self, error: ErrorId) -> Option<u16> {
        self.policy.errors.get(error).map(|error| error.status).filter(|&status| status != 0)
    }
}
