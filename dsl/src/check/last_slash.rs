//! A path is read without its last slash, so a test for one would miss the very path that it names.

use super::Checker;
use super::typing::Typed;
use crate::checked::{Expr, Function, RequestField, Slot};
use crate::code::Code;
use crate::{Constant, Span, Type};

/// How a path is compared with other text.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Compared {
    Whole,
    Start,
    End,
}

impl Checker<'_> {
    /// Whether it ends where the request's path does.
    fn is_path(&self, expr: &Expr) -> bool {
        match expr {
            Expr::Request(RequestField::Path) | Expr::PathRest(_) => true,
            Expr::Call(Function::Lower, parts) | Expr::Text(parts) => parts.last().is_some_and(|it| self.is_path(it)),
            Expr::Local(slot) => self.frame.paths.contains(slot),
            _ => false,
        }
    }

    /// Follows a path into a name.
    pub(super) fn note_path(&mut self, slot: Slot, value: &Expr) {
        if self.is_path(value) {
            self.frame.paths.insert(slot);
        }
    }

    fn ends_in_slash(&self, expr: &Expr, is_slashed: &impl Fn(&str) -> bool) -> bool {
        match expr {
            Expr::Constant(Constant::Setting(position)) => {
                let default = self.policy.settings.get(*position).and_then(|setting| setting.default.as_ref());
                default.and_then(Constant::as_str).is_some_and(is_slashed)
            }
            Expr::Constant(constant) => constant.as_str().is_some_and(is_slashed),
            Expr::Text(parts) => {
                matches!(parts.last(), Some(Expr::Constant(Constant::String(end))) if end.ends_with('/'))
            }
            Expr::List(items) => items.iter().any(|item| self.ends_in_slash(item, is_slashed)),
            _ => false,
        }
    }

    /// `span` is where `other` is written.
    pub(super) fn refuse_last_slash(&mut self, path: &Expr, how: Compared, other: &Typed, span: Span) {
        let is_slashed = |text: &str| text.ends_with('/') && (text != "/" || how == Compared::End);
        let may_be_slashed = |ty: &Type| matches!(ty, Type::OneOf(choices) if choices.iter().any(|it| is_slashed(it)));
        if self.is_path(path) && (self.ends_in_slash(&other.expr, &is_slashed) || other.ty.contains(&may_be_slashed)) {
            let help = match how {
                // Without the slash, `/ann` would also start `/anna`.
                Compared::Start => {
                    r#"keep this slash, and add one to the path, as in `starts_with("{request.path}/", ...)`"#
                }
                Compared::Whole | Compared::End => "remove the slash",
            };
            self.report(Code::BadPath, span, "a path is read without its last slash, so this would miss it", help);
        }
    }
}
