//! Formats the traffic of a conformance case as the text of its snapshot, and reads snapshots back
//! to measure coverage.
//!
//! Each line starts with a marker. `>` is the request and `<` the response. `>>` and `<<` are the
//! engine's own call to another service. `@` is a delivery, `!` is a notice and `=` is the engine's
//! decision. A JWT is shown as `<jwt N>`, and is decoded where it first appears.

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use parking_lot::Mutex;
use serde_json::Value;

use crate::Jwt;

/// Headers that do not depend on the policy. `Date` also changes from run to run.
const OMITTED_HEADERS: [&str; 2] = ["date", "content-length"];
/// JSON that is longer than this is split over several lines.
const ONE_LINE_BYTES: usize = 120;
/// A body that is longer than this is shown only as its length.
const MAX_SHOWN_BYTES: usize = 16 * 1024;

/// The text recorded so far. Clones share it, so the mocks can write to it too.
#[derive(Clone, Default)]
pub(crate) struct Transcript {
    text: Arc<Mutex<String>>,
    masks: Arc<Mutex<Vec<(String, String)>>>,
}

impl Transcript {
    pub(crate) fn write(&self, text: &str) {
        self.text.lock().push_str(text);
    }

    pub(crate) fn len(&self) -> usize {
        self.text.lock().len()
    }

    pub(crate) fn truncate(&self, length: usize) {
        self.text.lock().truncate(length);
    }

    pub(crate) fn mask(&self, text: &str, label: &str) {
        assert!(!text.is_empty(), "there is nothing to mask as {label}");
        self.masks.lock().push((text.to_owned(), format!("<{label}>")));
    }

    pub(crate) fn lines(&self, mark: &str, text: &str) {
        text.lines().for_each(|line| self.write(&format!("{}\n", format!("{mark} {line}").trim_end())));
    }

    pub(crate) fn request(&self, mark: &str, request: &Request<Bytes>) {
        self.message(mark, &format!("{} {}", request.method(), request.uri()), request.headers(), request.body());
    }

    pub(crate) fn response(&self, mark: &str, response: &Response<Bytes>) {
        self.message(mark, &response.status().to_string(), response.headers(), response.body());
    }

    fn message(&self, mark: &str, first_line: &str, headers: &HeaderMap, body: &[u8]) {
        self.lines(mark, first_line);
        let mut shown: Vec<_> = headers.iter().filter(|(name, _)| !OMITTED_HEADERS.contains(&name.as_str())).collect();
        shown.sort_by_key(|(name, _)| name.as_str());
        for (name, value) in shown {
            self.lines(mark, &format!("{name}: {}", String::from_utf8_lossy(value.as_bytes())));
        }
        let body = match serde_json::from_slice::<Value>(body) {
            _ if body.len() > MAX_SHOWN_BYTES => format!("({} bytes)", body.len()),
            Ok(json) if body.len() > ONE_LINE_BYTES => format_json(&json),
            _ => String::from_utf8_lossy(body).into_owned(),
        };
        self.lines(mark, &body);
    }

    /// Records a decision. The policy's line number is omitted, because any edit would change it.
    pub(crate) fn decision(&self, record: &Value) {
        let text = |name: &str| record[name].as_str();
        let outcome = match (text("error"), text("reason").unwrap(), text("endpoint")) {
            (Some(code), reason, _) => format!("refused {code} ({reason})"),
            (None, reason, endpoint) => format!("{reason} {}", endpoint.unwrap_or_default()),
        };
        self.write(&format!("= {outcome}\n\n"));
    }

    /// The finished snapshot, with JWTs labelled and masks applied.
    pub(crate) fn text(&self) -> String {
        let (mut shown, mut tokens) = (String::new(), Vec::new());
        for paragraph in self.text.lock().split_terminator("\n\n") {
            shown += &label_jwts(paragraph, &mut tokens);
        }
        self.masks.lock().iter().fold(shown, |shown, (text, label)| shown.replace(text, label))
    }
}

/// Formats JSON, splitting only the arrays and objects that are too long for one line.
fn format_json(json: &Value) -> String {
    let (open, parts, close): (_, Vec<_>, _) = match json {
        _ if json.to_string().len() <= ONE_LINE_BYTES => return json.to_string(),
        Value::Array(items) => ('[', items.iter().map(format_json).collect(), ']'),
        Value::Object(members) => (
            '{',
            members.iter().map(|(name, value)| format!("{}: {}", Value::from(&**name), format_json(value))).collect(),
            '}',
        ),
        _ => return json.to_string(),
    };
    format!("{open}\n  {}\n{close}", parts.join(",\n").replace('\n', "\n  "))
}

/// Replaces each JWT in the paragraph with a label, and appends the header and claims of those not
/// yet in `known`. Signatures are omitted, because some algorithms randomize them.
fn label_jwts(paragraph: &str, known: &mut Vec<String>) -> String {
    let (mut shown, mut legend) = (String::new(), String::new());
    let is_delimiter = |c: char| !c.is_ascii_alphanumeric() && !"-_.".contains(c);
    for piece in paragraph.split_inclusive(is_delimiter) {
        let word = piece.trim_end_matches(is_delimiter);
        let Some(Jwt { header, claims }) = Jwt::decode(word) else {
            shown += piece;
            continue;
        };
        let number = 1 + known.iter().position(|token| token == word).unwrap_or(known.len());
        if number > known.len() {
            known.push(word.to_owned());
            legend += &format!("  <jwt {number}> {header} {claims}\n");
        }
        shown += &piece.replace(word, &format!("<jwt {number}>"));
    }
    format!("{}\n{legend}\n", shown.trim_end())
}

/// A part of a policy that a recorded request exercised.
#[derive(Debug, PartialEq, Eq)]
pub enum Reached<'a> {
    /// A route that let the request through, or a flow that replied.
    Endpoint(&'a str),
    /// An error, by its code.
    Error(&'a str),
}

/// Lists the endpoints and errors that the decisions in a snapshot reached.
pub fn reached_in(snapshot: &str) -> impl Iterator<Item = Reached<'_>> {
    snapshot.lines().filter_map(|line| match line.strip_prefix("= ")?.split_once(' ')? {
        ("allowed" | "replied", endpoint) => Some(Reached::Endpoint(endpoint)),
        ("refused", rest) => rest.split(' ').next().map(Reached::Error),
        _ => None,
    })
}
