//! Why a check of an authority stops early.

use crate::failure::Failure;
use crate::plugin::Revocation;

/// Why a check stopped.
pub(super) enum CheckError {
    Revoked(Revocation),
    /// The credential is valid, but not on the account that was asked for.
    OutOfReach,
    /// The check could not finish, for example because the store is down.
    Failed(Failure),
}

impl From<Failure> for CheckError {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

/// The credential is rejected for good.
pub(super) fn ended(detail: &'static str) -> CheckError {
    CheckError::Revoked(Revocation { detail, is_permanent: true })
}

/// The credential is rejected until a member regains a role.
pub(super) fn paused(detail: &'static str) -> CheckError {
    CheckError::Revoked(Revocation { detail, is_permanent: false })
}
