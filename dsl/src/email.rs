//! What counts as an `email`.

/// RFC 5321 section 4.5.3.1.3, less the angle brackets.
const MAX_BYTES: usize = 254;

/// A plain `local@domain`. Quoted forms, comments and lists could name another mailbox than they
/// seem to.
pub fn is_email(text: &str) -> bool {
    let is_part = |part: &str| {
        !part.is_empty() && !part.chars().any(|c| c.is_whitespace() || c.is_control() || "@<>()[],;:\\\"".contains(c))
    };
    text.len() <= MAX_BYTES && text.split_once('@').is_some_and(|(local, domain)| is_part(local) && is_part(domain))
}
