//! A policy file that has been read and checked.

mod registry;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

pub use registry::Registry;
use wicketgate_dsl::{Diagnostic, StepSpec, checked};

use crate::identity::STANDARD_HEADERS;

/// A policy that has passed every check. Clones share it.
#[derive(Clone)]
pub struct Policy {
    checked: Arc<checked::Policy>,
    text: Arc<str>,
    pub(crate) registry: Registry,
}

impl Policy {
    /// The size of the largest file that is read. It may grow.
    pub const MAX_BYTES: usize = wicketgate_dsl::MAX_BYTES;

    /// Reads a policy file as it was saved: UTF-8, UTF-16 or UTF-32, with any line endings.
    pub fn parse(source: impl AsRef<[u8]>) -> Result<Self, PolicyError> {
        Self::parse_with(source, Registry::default())
    }

    /// Like [`parse`](Self::parse), with the kinds of `registry`.
    pub fn parse_with(source: impl AsRef<[u8]>, registry: Registry) -> Result<Self, PolicyError> {
        let text = decode(source.as_ref())?;
        match wicketgate_dsl::check(&text, &registry) {
            Ok(checked) => Ok(Self { checked: Arc::new(checked), text: text.into(), registry }),
            Err(diagnostics) => Err(PolicyError { text, diagnostics }),
        }
    }

    /// A policy file in the standard layout. Only its syntax need be right.
    pub fn format(source: impl AsRef<[u8]>) -> Result<String, PolicyError> {
        let text = decode(source.as_ref())?;
        wicketgate_dsl::format(&text).map_err(|diagnostics| PolicyError { text, diagnostics })
    }

    /// The name after `policy`.
    pub fn name(&self) -> &str {
        &self.checked.name
    }

    /// The prefix of every path: empty, or `/a/b` with no last slash.
    pub fn base(&self) -> &str {
        &self.checked.base
    }

    /// The decoded text, which line numbers refer to.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Likely mistakes that do not stop the policy from running, in the order of the file. A later
    /// release may find more.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.checked.warnings
    }

    /// The routes and flows, in the order written.
    pub fn endpoints(&self) -> impl Iterator<Item = Endpoint<'_>> {
        self.checked.endpoints.iter().map(|declared| Endpoint { base: &self.checked.base, declared })
    }

    /// The environment variables that it reads.
    pub fn variables(&self) -> impl Iterator<Item = &str> {
        self.checked.settings.iter().map(|setting| &*setting.variable)
    }

    /// Each surface, service and model by name, with each of its steps.
    pub fn steps(&self) -> impl Iterator<Item = (&str, &StepSpec)> {
        (self.checked.components.iter())
            .flat_map(|component| component.interface.steps.iter().map(|step| (&*component.name, step)))
    }

    /// Every header in which an identity can be passed on, in lower case. Remove a client's own copies of these.
    pub fn identity_headers(&self) -> Vec<&str> {
        let forwarded = self.checked.components.iter().flat_map(|component| &component.forward);
        distinct(STANDARD_HEADERS.into_iter().chain(forwarded.map(|(name, _)| &**name)))
    }

    /// Every header that its surfaces read, in lower case. Not a stable API.
    #[doc(hidden)]
    pub fn credential_headers(&self) -> Vec<&str> {
        distinct(self.checked.components.iter().flat_map(|component| {
            let sources = component.locations().map(checked::Location::header);
            let interface = &component.interface;
            sources.chain(interface.companion_headers.iter().chain(&interface.proof_headers).map(String::as_str))
        }))
    }

    /// Whether it has `origins`, and so answers CORS preflights. Not a stable API.
    #[doc(hidden)]
    pub fn has_cors(&self) -> bool {
        self.checked.options.get("origins").is_some()
    }

    /// The checked form, for Wicketgate's own crates. Not a stable API.
    #[doc(hidden)]
    pub fn checked(&self) -> &checked::Policy {
        &self.checked
    }
}

fn decode(source: &[u8]) -> Result<String, PolicyError> {
    wicketgate_dsl::decode(source).map_err(|fault| PolicyError { text: String::new(), diagnostics: vec![fault] })
}

fn distinct<'a>(names: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut seen = foldhash::HashSet::default();
    names.filter(|name| seen.insert(*name)).collect()
}

impl FromStr for Policy {
    type Err = PolicyError;

    fn from_str(text: &str) -> Result<Self, PolicyError> {
        Self::parse(text)
    }
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "policy {}", self.name())
    }
}

/// A route or flow. It prints as its method and whole path: `GET /api/orders/{id}`.
#[derive(Clone, Copy)]
pub struct Endpoint<'a> {
    pub(crate) base: &'a str,
    pub(crate) declared: &'a checked::Endpoint,
}

impl<'a> Endpoint<'a> {
    /// Its method, or none for `ANY`.
    pub fn method(&self) -> Option<&'a str> {
        self.declared.method.as_deref()
    }

    /// Its path with the base, and with `{name}` and `{name...}` as written.
    pub fn path(&self) -> String {
        let is_base_itself = !self.base.is_empty() && self.declared.path == "/";
        format!("{}{}", self.base, if is_base_itself { "" } else { &self.declared.path })
    }

    /// Whether Wicketgate answers it.
    pub fn is_flow(&self) -> bool {
        self.declared.flow.is_some()
    }

    /// The line of its declaration.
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

/// Everything found wrong with a policy file.
pub struct PolicyError {
    text: String,
    diagnostics: Vec<Diagnostic>,
}

impl PolicyError {
    /// The faults, in the order of the file.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    /// Each fault with its line underlined, for a terminal.
    pub fn render(&self, file_name: &str, colour: bool) -> String {
        let each = self.diagnostics.iter().map(|fault| fault.render(file_name, &self.text, colour));
        each.collect::<Vec<_>>().join("\n")
    }
}

impl fmt::Display for PolicyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render("policy", false))
    }
}

impl fmt::Debug for PolicyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for PolicyError {}
