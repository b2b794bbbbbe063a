//! Builds the help text for an unknown name: "did you mean ...?", or a list of the valid names.

const MAX_LISTED: usize = 20;
/// Longer names get no suggestion, because edit distance takes quadratic time.
const MAX_COMPARED_LENGTH: usize = 64;

/// The candidate of which `name` is most likely a misspelling, if any is close enough.
fn closest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if name.len() > MAX_COMPARED_LENGTH {
        return None;
    }
    let lower = name.to_lowercase();
    let tolerance = (name.len() / 3).max(1);
    candidates
        .into_iter()
        .filter(|candidate| *candidate != name && candidate.len().abs_diff(name.len()) <= tolerance)
        .map(|candidate| (strsim::osa_distance(&lower, &candidate.to_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= tolerance && *distance < name.len())
        .min()
        .map(|(_, candidate)| candidate)
}

/// Help that names the closest candidate, or else says `otherwise`.
pub(crate) fn or_else<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>, otherwise: &str) -> String {
    closest(name, candidates).map_or_else(|| otherwise.to_owned(), |found| format!("did you mean `{found}`?"))
}

/// Help that names the closest candidate, or else lists them.
pub(crate) fn or_list<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    let candidates: Vec<&str> = candidates.into_iter().collect();
    let shown = if candidates.len() > MAX_LISTED { MAX_LISTED - 1 } else { MAX_LISTED };
    let mut listed: Vec<String> = candidates.iter().take(shown).map(|choice| format!("`{choice}`")).collect();
    if candidates.len() > shown {
        listed.push(format!("one of {} more", candidates.len() - shown));
    }
    let otherwise =
        if listed.is_empty() { "there are none to choose from".to_owned() } else { format!("use {}", either(&listed)) };
    or_else(name, candidates, &otherwise)
}

/// Joins the choices as `a, b or c`.
pub(crate) fn either(choices: &[String]) -> String {
    match choices {
        [] => String::new(),
        [only] => only.clone(),
        [rest @ .., last] => format!("{} or {last}", rest.join(", ")),
    }
}
