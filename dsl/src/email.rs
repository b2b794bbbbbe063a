//! Defines which strings have the type `email`. The checker uses this for literals, and the engine
//! for values in requests.

/// The longest path that RFC 5321 section 4.5.3.1.3 allows, without its angle brackets.
const MAX_BYTES: usize = 254;

/// Whether `text` is a plain `local@domain`. Quoted forms, comments and lists are rejected, because
/// they could deliver to a different mailbox than they appear to name.
pub fn is_email(text: &str) -> bool {
    let is_part = |part: &str| {
        !part.is_empty() && !part.chars().any(|c| c.is_whitespace() || c.is_control() || "@<>()[],;:\\\"".contains(c))
    };
    text.len() <= MAX_BYTES && text.split_once('@').is_some_and(|(local, domain)| is_part(local) && is_part(domain))
}
