//! The error of parsing or formatting a policy. It keeps the source text, so that it can show each
//! diagnostic's line.

use std::fmt;

use wicketgate_dsl::Diagnostic;

/// The errors in a policy file. It prints as [`render`](Self::render) does, without colour.
pub struct PolicyError {
    pub(super) text: String,
    pub(super) diagnostics: Vec<Diagnostic>,
}

impl PolicyError {
    /// The errors, in the order of the file.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }

    /// Formats the errors for a terminal, each with its source line underlined.
    pub fn render(&self, file_name: &str, colour: bool) -> String {
        let each = self.diagnostics.iter().map(|diagnostic| diagnostic.render(file_name, &self.text, colour));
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
