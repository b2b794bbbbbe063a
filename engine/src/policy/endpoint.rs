//! The public view of a route or flow, which `Policy::endpoints` and `Decision::endpoint` return.

use std::fmt;

use wicketgate_dsl::checked;

/// A route or flow. It prints as its method and whole path: `GET /api/orders/{id}`.
#[derive(Clone, Copy)]
pub struct Endpoint<'a> {
    pub(crate) base: &'a str,
    pub(crate) declared: &'a checked::Endpoint,
}

impl<'a> Endpoint<'a> {
    /// The endpoint's method, or `None` for `ANY`.
    pub fn method(&self) -> Option<&'a str> {
        self.declared.method.as_deref()
    }

    /// The endpoint's path, including the policy's base, with `{name}` and `{name...}` as written.
    pub fn path(&self) -> String {
        let is_base_itself = !self.base.is_empty() && self.declared.path == "/";
        format!("{}{}", self.base, if is_base_itself { "" } else { &self.declared.path })
    }

    /// Whether this is a flow, which Wicketgate answers itself, as opposed to a route.
    pub fn is_flow(&self) -> bool {
        self.declared.flow.is_some()
    }

    /// The line on which the endpoint is declared.
    pub fn line(&self) -> u32 {
        self.declared.span.line
    }
}

impl fmt::Display for Endpoint<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.method().unwrap_or("ANY"), self.path())
    }
}

impl fmt::Debug for Endpoint<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
