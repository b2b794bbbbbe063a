//! The paths of routes and flows, and `base`.

use super::Checker;
use crate::Span;
use crate::checked::{MAX_SEGMENTS, Segment};
use crate::code::Code;
use crate::syntax::ast::Name;
use crate::syntax::lexer::is_invisible;

const MAX_BASE_BYTES: usize = 1024;

/// What is wrong, and what to do.
type Fault = (String, &'static str);

fn parse(path: &str) -> Result<Vec<Segment>, Fault> {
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
        if let Some(name) = parameter(&segment).filter(|name| segments.iter().any(|s| parameter(s) == Some(name))) {
            return Err((format!("the path has two parameters called `{name}`"), "rename one"));
        }
        segments.push(segment);
    }
    Ok(segments)
}

pub(super) fn parameter(segment: &Segment) -> Option<&str> {
    match segment {
        Segment::Literal(_) => None,
        Segment::Parameter(name) | Segment::Rest(name) => Some(name),
    }
}

fn segment(text: &str) -> Result<Segment, Fault> {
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

/// Equal for two paths that the same requests could reach on a backend that ignores case.
pub(super) fn shape(segments: &[Segment]) -> String {
    let parts = segments.iter().map(|segment| match segment {
        Segment::Literal(text) => text.to_lowercase(),
        Segment::Parameter(_) => "{}".to_owned(),
        Segment::Rest(_) => "{...}".to_owned(),
    });
    parts.collect::<Vec<String>>().join("/")
}

impl Checker<'_> {
    pub(super) fn base(&mut self, base: &str, span: Span) {
        match parse(if base.is_empty() { "/" } else { base }) {
            Ok(segments) if segments.iter().any(|segment| parameter(segment).is_some()) => {
                self.report(Code::BadPath, span, "`base` cannot have parameters", "move them to each path");
            }
            Ok(_) if base.len() > MAX_BASE_BYTES => {
                self.report(Code::BadPath, span, format!("`base` is over {MAX_BASE_BYTES} bytes"), "shorten it")
            }
            Ok(_) => base.trim_end_matches('/').clone_into(&mut self.policy.base),
            Err((message, help)) => self.report(Code::BadPath, span, message, help),
        }
    }

    /// The segments of the base and of this path.
    pub(super) fn segments(&mut self, path: &Name) -> Option<Vec<Segment>> {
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
