//! Parses the path patterns of endpoints, such as `/users/{id}`, and the policy's `base`, into the
//! [`Segment`]s that the router matches. Patterns that no request could match, or that backends
//! would read in different ways, are rejected.

use crate::Span;
use crate::check::checker::Checker;
use crate::checked::{MAX_SEGMENTS, Segment};
use crate::code::Code;
use crate::syntax::ast::Name;
use crate::syntax::lexer::is_invisible;

/// The base is copied into every endpoint, so its length is limited.
const MAX_BASE_BYTES: usize = 1024;

/// The message and the help text for an invalid path.
type PathError = (String, &'static str);

fn parse(path: &str) -> Result<Vec<Segment>, PathError> {
    let Some(rest) = path.strip_prefix('/') else {
        return Err(("a path must start with `/`".to_owned(), "add it, and leave out any scheme and host"));
    };
    let mut segments: Vec<Segment> = Vec::new();
    for text in rest.split_terminator('/') {
        if matches!(segments.last(), Some(Segment::Rest(_))) {
            return Err(("`{name...}` must be the last segment".to_owned(), "use `{name}` for one segment"));
        }
        if segments.len() == MAX_SEGMENTS {
            return Err((format!("a path has at most {MAX_SEGMENTS} segments"), "end it with `{rest...}`"));
        }
        let segment = segment(text)?;
        if let Some(name) =
            parameter_name(&segment).filter(|name| segments.iter().any(|s| parameter_name(s) == Some(name)))
        {
            return Err((format!("the path has two parameters called `{name}`"), "rename one"));
        }
        segments.push(segment);
    }
    Ok(segments)
}

/// The name in `{name}` or `{name...}`, or `None` for a literal segment.
pub(crate) fn parameter_name(segment: &Segment) -> Option<&str> {
    match segment {
        Segment::Literal(_) => None,
        Segment::Parameter(name) | Segment::Rest(name) => Some(name),
    }
}

fn segment(text: &str) -> Result<Segment, PathError> {
    const PARAMETERS: &str = "write `{name}` for one whole segment, or a last `{name...}` for any number";
    if let Some(inner) = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
        let name = inner.strip_suffix("...").unwrap_or(inner);
        let is_name = name.starts_with(|c: char| !c.is_ascii_digit())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        return match (is_name, name == inner) {
            (false, _) => Err((format!("`{text}` is not a parameter"), "name it with letters, digits and `_`")),
            (true, true) => Ok(Segment::Parameter(name.to_owned())),
            (true, false) => Ok(Segment::Rest(name.to_owned())),
        };
    }
    if matches!(text, "" | "." | "..") {
        let what = if text.is_empty() { "//" } else { text };
        return Err((format!("a path cannot hold `{what}`"), "requests with it are refused, so remove it"));
    }
    if text.starts_with(':') {
        return Err((format!("`{text}` would match only that very text"), PARAMETERS));
    }
    for c in text.chars() {
        let help = match c {
            '{' | '}' | '*' | '<' | '>' => PARAMETERS,
            '?' | '#' => "give the path alone; test the query with `when query.name == ...`",
            '%' => "write the character itself; paths are compared after decoding",
            '\\' | ';' => "backends read it in different ways, so remove it",
            c if c.is_whitespace() || c.is_control() || is_invisible(c) => {
                return Err((
                    format!("a path cannot hold a space or unseen character (U+{:04X})", u32::from(c)),
                    "remove it",
                ));
            }
            _ => continue,
        };
        return Err((format!("a path cannot hold `{c}` here"), help));
    }
    Ok(Segment::Literal(text.to_owned()))
}

/// A key that ignores case and parameter names. Two paths with the same key would match the same
/// requests on a backend that ignores case.
pub(crate) fn path_pattern(segments: &[Segment]) -> String {
    let parts = segments.iter().map(|segment| match segment {
        Segment::Literal(text) => text.to_lowercase(),
        Segment::Parameter(_) => "{}".to_owned(),
        Segment::Rest(_) => "{...}".to_owned(),
    });
    parts.collect::<Vec<String>>().join("/")
}

impl Checker<'_> {
    /// Checks the policy's `base` and stores it without a trailing slash.
    pub(crate) fn base(&mut self, base: &str, span: Span) {
        match parse(if base.is_empty() { "/" } else { base }) {
            Ok(segments) if segments.iter().any(|segment| parameter_name(segment).is_some()) => {
                self.report(Code::BadPath, span, "`base` cannot have parameters", "move them to each path");
            }
            Ok(_) if base.len() > MAX_BASE_BYTES => {
                self.report(Code::BadPath, span, format!("`base` is over {MAX_BASE_BYTES} bytes"), "shorten it")
            }
            Ok(_) => base.trim_end_matches('/').clone_into(&mut self.policy.base),
            Err((message, help)) => self.report(Code::BadPath, span, message, help),
        }
    }

    /// Parses an endpoint's path and puts the base in front. Returns `None` after an error.
    pub(crate) fn segments(&mut self, path: &Name) -> Option<Vec<Segment>> {
        match parse(&path.value) {
            Ok(own) => {
                let base = self.policy.base.split('/').skip(1).map(|text| Segment::Literal(text.to_owned()));
                Some(base.chain(own).collect())
            }
            Err((message, help)) => {
                self.report(Code::BadPath, path.span, message, help);
                None
            }
        }
    }
}
