//! The error that an adapter returns when it cannot be set up, and a helper that turns a driver's
//! error into one line for the operator. Failures after setup are the engine's `Outage` instead.

/// A file, a server or a setting cannot be used. The message says why, and holds no password.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct OpenError(pub(crate) String);

/// Joins an error and its chain of causes into one line.
#[cfg(any(feature = "http", feature = "postgres"))]
pub(crate) fn with_causes(error: &dyn std::error::Error) -> String {
    let mut text = error.to_string();
    for cause in std::iter::successors(error.source(), |cause| cause.source()) {
        let cause = cause.to_string();
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    // Keep only the first line: the later lines of a PostgreSQL error quote the offending row,
    // which must not reach the log.
    text.lines().next().unwrap_or_default().to_owned()
}
