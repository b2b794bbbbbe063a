//! The `request` target's oracle for bodies. The flow at `POST /body` echoes what it parsed. It
//! must see exactly the declared fields of a valid JSON or form body, and must answer 400 to an
//! invalid or ambiguous one.

use serde_json::{Map, Value as Json, json};

use crate::harness::{Answer, Call};
use crate::json::unambiguous;

/// Parses a JSON or form body into an object. Returns `None` if the body is malformed or ambiguous.
fn parse(call: &Call) -> Option<Json> {
    let types: Vec<_> = call.headers.get_all("content-type").iter().map(|it| str::from_utf8(it.as_bytes())).collect();
    let is_form = match types[..] {
        [] => false,
        [Ok(media_type)] => media_type.to_ascii_lowercase().starts_with("application/x-www-form-urlencoded"),
        _ => return None,
    };
    let body = call.body.trim_ascii();
    if !is_form || body.starts_with(b"{") {
        return unambiguous(body).filter(Json::is_object);
    }
    // Lossy decoding would turn different invalid bytes into the same character, so invalid UTF-8
    // must be rejected.
    percent_encoding::percent_decode(body).decode_utf8().ok()?;
    let mut members = Map::new();
    for (name, text) in url::form_urlencoded::parse(body) {
        let value = match (&*name, &*text) {
            ("scopes", _) => {
                let scopes = members.entry(name).or_insert(json!([])).as_array_mut()?;
                scopes.extend(text.split_ascii_whitespace().map(Json::from));
                continue;
            }
            ("name" | "any", _) => text.into(),
            ("count" | "flag" | "mail" | "mode", "") => Json::Null,
            ("flag", "on") => true.into(),
            ("count" | "flag", _) => serde_json::from_str(&text).unwrap_or_else(|_| text.into()),
            ("mail" | "mode", _) => text.into(),
            _ => continue,
        };
        if members.insert(name.into(), value).is_some() {
            return None;
        }
    }
    Some(members.into())
}

fn is_email(value: &Json) -> bool {
    let is_forbidden = |c: char| c.is_whitespace() || c.is_control() || r#"<>()[],;:\""#.contains(c);
    let text = value.as_str().unwrap_or_default();
    text.len() <= 254
        && !text.contains(is_forbidden)
        && matches!(text.split('@').collect::<Vec<_>>()[..], [local, domain] if !local.is_empty() && !domain.is_empty())
}

/// The reply that the flow should give, or `None` if the body must be rejected.
fn expected(call: &Call) -> Option<Json> {
    let body = parse(call)?;
    let mut seen = json!({ "count": 1, "name": body["name"].as_str()? });
    let mut take = |name: &str, value: &Json, fits: fn(&Json) -> bool| {
        if !value.is_null() {
            seen[name] = fits(value).then(|| value.clone())?;
        }
        Some(())
    };
    take("count", &body["count"], Json::is_i64)?;
    take("flag", &body["flag"], Json::is_boolean)?;
    take("mail", &body["mail"].as_str().map_or(body["mail"].clone(), |it| it.to_ascii_lowercase().into()), is_email)?;
    take("mode", &body["mode"], |mode| mode == "a" || mode == "b")?;
    take("deep", &body["in"]["side"], Json::is_string)?;
    take("scopes", &body["scopes"], |it| {
        it.as_array().is_some_and(|all| all.iter().all(|s| s == "read" || s == "write"))
    })?;
    if let Some(any) = body.get("any") {
        seen["any"] = any.clone();
    }
    Some(seen)
}

/// Compares JSON values, allowing for rounding in numbers that are not 64-bit integers.
fn is_approximately_equal(a: &Json, b: &Json) -> bool {
    match (a, b) {
        (Json::Number(a), Json::Number(b)) if !a.is_i64() => {
            let (a, b) = (a.as_f64().unwrap(), b.as_f64().unwrap());
            (a - b).abs() <= a.abs() * 1e-14 + f64::MIN_POSITIVE
        }
        (Json::Array(a), Json::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| is_approximately_equal(a, b))
        }
        (Json::Object(a), Json::Object(b)) => {
            a.len() == b.len() && a.iter().all(|(name, a)| b.get(name).is_some_and(|b| is_approximately_equal(a, b)))
        }
        _ => a == b,
    }
}

pub(super) fn check(call: &Call, answer: &Answer) {
    match expected(call) {
        Some(expected) => {
            assert!(is_approximately_equal(&expected, &answer.body), "expected {expected}, got {answer:?}")
        }
        None => assert_eq!(answer.status, 400, "{answer:?}"),
    }
}
