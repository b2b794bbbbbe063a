//! Reads and checks options in ways that several kinds need.

use wicketgate_engine::plugin::{Constant, OptionSpec, Options, Problem, Setup, SetupError};

/// An option that the checker itself must be able to read, so that a setting will not do.
pub(crate) fn literal_option<'a>(options: &'a Options, name: &'static str) -> Result<Option<&'a str>, Vec<Problem>> {
    match options.get(name) {
        None => Ok(None),
        Some(Constant::String(text)) => Ok(Some(text)),
        Some(_) => Err(vec![Problem::new(name, format!("`{name}` cannot be a setting"), "write the text itself")]),
    }
}

/// Refuses a span of no time among the options `names`.
pub(crate) fn check_positive_durations(options: &Options, names: &[&'static str]) -> Result<(), Vec<Problem>> {
    match names.iter().find(|name| options.millis(name).is_some_and(|span| span <= 0)) {
        Some(name) => Err(vec![Problem::new(name, "nothing fits in no time", "write a longer time")]),
        None => Ok(()),
    }
}

/// Refuses any of the options `idle` that is not as it would be if left out. `needed` is what would give them an effect.
pub(crate) fn reject_unused_options(
    options: &Options,
    idle: impl IntoIterator<Item = OptionSpec>,
    needed: &str,
) -> Result<(), Vec<Problem>> {
    let Some(option) = idle.into_iter().find(|it| options.get(it.name) != it.default.as_ref()) else { return Ok(()) };
    Err(vec![Problem::new(option.name, format!("this does nothing without {needed}"), "add that, or remove this")])
}

/// An option that names a header, in lower case.
pub(crate) fn header_option(options: &Options, name: &'static str) -> Result<Option<http::HeaderName>, Vec<Problem>> {
    let unfit = |_| vec![Problem::new(name, "this is not a header name", "use letters, digits and `-`")];
    literal_option(options, name)?.map(|text| text.parse().map_err(unfit)).transpose()
}

/// The `Authorization` header for the option `bearer`, if it is set.
pub(crate) fn bearer_option(setup: &Setup<'_>) -> Result<Option<http::HeaderValue>, SetupError> {
    let header = setup.value("bearer")?.as_str().map(|token| http::HeaderValue::try_from(format!("Bearer {token}")));
    let mut header = header.transpose().map_err(|_| setup.invalid("bearer", "cannot be sent in a header"))?;
    header.iter_mut().for_each(|value| value.set_sensitive(true));
    Ok(header)
}
