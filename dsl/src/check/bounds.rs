//! Limits on the time, memory and stack that checking a policy can use.
//!
//! A short policy can describe something huge: each routine can run the previous one twice, and
//! each type can contain the previous one twice. So the passes pay for such work from a fixed
//! amount of fuel, and stop with `too-complex` when it runs out.

use crate::check::checker::Checker;
use crate::code::Code;
use crate::{Constant, Span, Type};

/// Grants are compared in pairs, and so are components, so the number of each is limited.
const MAX_GRANTS: usize = 4096;
const MAX_COMPONENTS: usize = 1024;
/// The largest size of one type, as `measure_type` counts it.
pub(crate) const MAX_TYPE_SIZE: usize = 2000;
const MAX_TYPE_HEIGHT: usize = 64;
pub(crate) const INITIAL_FUEL: usize = 4_000_000;

const MAX_DEPTH: usize = 128;

impl Checker<'_> {
    /// Pays `cost` for some work, and returns whether the caller may do it. Returns false once the
    /// fuel has run out or the maximum number of errors has been reported.
    pub(crate) fn consume_fuel(&mut self, cost: usize, span: Span) -> bool {
        if self.fuel > 0 {
            self.fuel = self.fuel.saturating_sub(cost);
            if self.fuel == 0 {
                let message = "the policy is too large once its routines and types are written out";
                self.report(Code::TooComplex, span, message, "run routines fewer times, or use smaller types");
            }
        }
        self.fuel > 0 && !self.diagnostics.is_full()
    }

    /// Enters one level of recursion, and returns whether that is allowed. If it is, the caller
    /// must decrement `depth` afterwards.
    pub(crate) fn descend(&mut self, span: Span) -> bool {
        if !self.consume_fuel(usize::from(!self.scope.routine_stack.is_empty()), span) {
            return false;
        }
        if self.depth >= MAX_DEPTH {
            let message = format!("this is nested more than {MAX_DEPTH} deep once routines and types are written out");
            self.report(Code::TooComplex, span, message, "nest fewer of them");
            self.fuel = 0;
            return false;
        }
        self.depth += 1;
        true
    }

    /// Returns `ty`, or reports an error and returns `Never` if the type is too large.
    pub(crate) fn check_type_size(&mut self, ty: Type, span: Span) -> Type {
        let (size, height) = measure_type(&ty);
        if size > MAX_TYPE_SIZE || height > MAX_TYPE_HEIGHT {
            self.report(Code::TooComplex, span, "the type of this is too large", "use fewer or flatter objects");
            return Type::Never;
        }
        // Scalars cost nothing, so that the number of plain routes is limited by the file's size
        // alone.
        if self.consume_fuel(size.saturating_sub(2), span) { ty } else { Type::Never }
    }

    /// Returns whether the policy has few enough grants and components to be checked.
    pub(crate) fn check_declaration_counts(&mut self) -> bool {
        let (span, message) = if let Some(grant) = self.file.grants.get(MAX_GRANTS) {
            (grant.name.span, format!("there are more than {MAX_GRANTS} roles, scopes and permissions"))
        } else if let Some(component) = self.file.components.get(MAX_COMPONENTS) {
            (component.name.span, format!("there are more than {MAX_COMPONENTS} surfaces and services"))
        } else {
            return true;
        };
        self.report(Code::TooComplex, span, message, "split the policy in two");
        false
    }
}

/// Returns a type's size and its nesting depth. The size counts the type's parts, and long names
/// and defaults count extra because they cost more to copy.
fn measure_type(ty: &Type) -> (usize, usize) {
    let (size, height) = match ty {
        Type::List(inner) | Type::Optional(inner) | Type::Map(inner) => measure_type(inner),
        Type::OneOf(choices) => (choices.iter().map(|choice| 1 + choice.len() / 1024).sum(), 0),
        Type::Object(fields) => fields.iter().fold((0, 0), |(size, height), field| {
            let inner = measure_type(&field.ty);
            let names: usize = field.at.iter().chain([&field.name]).map(String::len).sum();
            (size + inner.0 + names / 64 + field.default.as_ref().map_or(0, constant_size), height.max(inner.1))
        }),
        _ => (0, 0),
    };
    (size + 1, height + 1)
}

/// How much a default value adds to the size of a type.
fn constant_size(constant: &Constant) -> usize {
    match constant {
        Constant::String(text) => text.len() / 64,
        Constant::List(items) => items.iter().map(|item| 1 + constant_size(item)).sum(),
        Constant::Object(members) => members.iter().map(|(key, value)| 1 + key.len() / 64 + constant_size(value)).sum(),
        _ => 0,
    }
}
