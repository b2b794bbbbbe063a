//! `error`, `on` and `render error`.

use std::collections::HashMap;

use super::Checker;
use super::frame::{Frame, Place};
use super::typing::Sink;
use crate::checked::{Error, ErrorId};
use crate::code::Code;
use crate::syntax::ast::{MemberKind, Name, On};
use crate::{Field, GeneralReason, Reason, Type, suggest};

/// The errors that `on` lines give to reasons.
type Mapping<'a> = HashMap<&'a str, (ErrorId, &'a Name)>;

fn standard_fields() -> Vec<Field> {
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

/// A reason, then each broader one.
fn lineage(reason: &'static str, own: &[Reason]) -> Vec<&'static str> {
    let parent = |name: &&'static str| match own.iter().find(|reason| reason.name == *name) {
        Some(reason) => Some(reason.parent),
        None => GeneralReason::named(name)?.parent().map(GeneralReason::name),
    };
    std::iter::successors(Some(reason), parent).take(own.len() + GeneralReason::ALL.len()).collect()
}

fn general_names() -> impl Iterator<Item = &'static str> {
    GeneralReason::ALL.iter().map(|reason| reason.name())
}

impl<'a> Checker<'a> {
    pub(super) fn declare_errors(&mut self) {
        let file = self.file;
        self.distinct("error", file.errors.iter().map(|error| &error.code));
        for error in &file.errors {
            let code = &error.code.value;
            if code.is_empty() || code.chars().any(char::is_control) {
                let help = "use visible text on one line";
                self.report(Code::BadString, error.code.span, format!("`{code}` cannot be an error's code"), help);
            }
            // A faulty status stands as 0, which later checks pass over.
            let status = self.in_range("an error's status", &error.status, 400, 599).unwrap_or(0);
            if code == "unavailable" && (400..500).contains(&status) {
                self.refuse_outage_status(&error.code, status);
            }
            self.distinct("field", error.fields.iter().map(|(name, _)| name));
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

    pub(super) fn error(&mut self, code: &Name) -> Option<ErrorId> {
        let found = self.errors.get(code.value.as_str()).copied();
        if found.is_none() && !self.diagnostics.is_full() {
            let declare = format!("declare it: `error {} STATUS \"message\"`", code.value);
            let help = suggest::or_else(&code.value, self.errors.keys().copied(), &declare);
            self.report(Code::UnknownError, code.span, format!("there is no error `{}`", code.value), help);
        }
        found
    }

    pub(super) fn status_of(&self, error: ErrorId) -> Option<u16> {
        self.policy.errors.get(error).map(|error| error.status).filter(|&status| status != 0)
    }

    fn refuse_outage_status(&mut self, code: &Name, status: u16) {
        let message = format!("an outage would be answered with `{}`, whose status is {status}", code.value);
        let help = "use a status from 500 to 599, so that clients retry and do not discard their credentials";
        self.report(Code::OutageStatus, code.span, message, help);
    }

    /// Works out the error for every reason, at the top level and in each component.
    pub(super) fn map_reasons(&mut self) {
        let file = self.file;
        let components = &self.policy.components;
        let every: Vec<Reason> = components.iter().flat_map(|each| each.interface.reasons.clone()).collect();
        let top = self.mapping(file.ons.iter(), &every, self.broken.is_empty());
        self.policy.general_errors = self.resolve(&[], &[&top]);
        for id in 0..self.policy.components.len() {
            let own = self.policy.components.get(id).map(|each| each.interface.reasons.clone()).unwrap_or_default();
            let members = file.components.get(id).into_iter().flat_map(|written| &written.members);
            let lines = members.filter_map(|member| match &member.value {
                MemberKind::On(on) => Some(on),
                _ => None,
            });
            let local = self.mapping(lines, &own, !self.broken.contains(&id));
            let errors = self.resolve(&own, &[&local, &top]);
            if let Some(component) = self.policy.components.get_mut(id) {
                component.errors = errors;
            }
        }
    }

    fn mapping(&mut self, lines: impl Iterator<Item = &'a On>, own: &[Reason], is_complete: bool) -> Mapping<'a> {
        let known: Vec<&'static str> = own.iter().map(|reason| reason.name).chain(general_names()).collect();
        let mut mapping = Mapping::new();
        for line in lines {
            let error = self.error(&line.error);
            for reason in &line.reasons {
                let Some(&name) = known.iter().find(|name| **name == reason.value) else {
                    if is_complete {
                        self.unknown(Code::UnknownReason, "reason", reason, &known);
                    }
                    continue;
                };
                let Some(error) = error else { continue };
                if let Some((_, first)) = mapping.insert(name, (error, reason)) {
                    self.duplicate(&format!("`on {name}`"), reason.span, first.span);
                }
                if let Some(status) = self.status_of(error).filter(|&status| status < 500)
                    && lineage(name, own).contains(&"unavailable")
                {
                    self.refuse_outage_status(&line.error, status);
                }
            }
        }
        mapping
    }

    fn resolve(&self, own: &[Reason], levels: &[&Mapping<'_>]) -> Vec<(&'static str, ErrorId)> {
        let is_declared = |id: &ErrorId| self.policy.errors.get(*id).is_some_and(|error| error.span.is_some());
        let error_for = |reason: &'static str| {
            let lineage = lineage(reason, own);
            let mapped = levels.iter().find_map(|level| lineage.iter().find_map(|name| level.get(name)));
            let general = lineage.iter().copied().filter(|name| general_names().any(|general| general == *name));
            let mut namesakes = general.filter_map(|name| self.errors.get(name).copied());
            let declared = namesakes.clone().find(is_declared);
            let error = mapped.map(|(error, _)| *error).or(declared).or_else(|| namesakes.next());
            Some((reason, error.or_else(|| self.errors.get("internal").copied())?))
        };
        own.iter().map(|reason| reason.name).chain(general_names()).filter_map(error_for).collect()
    }

    pub(super) fn render_error(&mut self) {
        let file = self.file;
        let Some((render, repeats)) = file.renders.split_first() else { return };
        for repeat in repeats {
            self.duplicate("`render error`", repeat.span, render.span);
        }
        let mut fields = standard_fields();
        for (name, value) in file.errors.iter().flat_map(|error| &error.fields) {
            if !self.afford(fields.len(), name.span) {
                return;
            }
            let ty = self.type_of_literal(value).optional();
            match fields.iter_mut().find(|field| field.name == name.value) {
                Some(field) => field.ty = self.join(&field.ty, &ty).unwrap_or(Type::Json.optional()),
                None => fields.push(Field::new(&name.value, ty)),
            }
        }
        self.frame = Frame::new(Place::Render);
        self.frame.bind_first("error", Type::Object(fields), render.span);
        self.policy.render_error = Some(self.outgoing(render, Sink::ErrorBody).expr);
    }
}
