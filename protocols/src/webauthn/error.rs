//! The reasons why a WebAuthn ceremony (a registration or a login) fails verification.

use super::{MAX_INPUT_LEN, MIN_CHALLENGE_LEN};
use crate::public_key;

/// Why a registration or an assertion was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The server's own challenge is shorter than [`MIN_CHALLENGE_LEN`]. The client is not at
    /// fault.
    #[error("the server's challenge is shorter than {MIN_CHALLENGE_LEN} bytes")]
    ShortChallenge,
    /// A part of the response is longer than [`MAX_INPUT_LEN`].
    #[error("a part of the response is longer than {MAX_INPUT_LEN} bytes")]
    TooLong,
    /// The named part cannot be read.
    #[error("the {0} is malformed")]
    Malformed(&'static str),
    /// A registration was offered as an assertion, or the reverse.
    #[error("the client data is for another kind of ceremony")]
    WrongType,
    /// The challenge is not the issued one.
    #[error("the response is to another challenge")]
    WrongChallenge,
    /// The page's origin is not on the list.
    #[error("the origin is not allowed")]
    WrongOrigin,
    /// The page was framed by another origin.
    #[error("cross-origin ceremonies are not allowed")]
    CrossOrigin,
    /// The authenticator answered for another RP ID.
    #[error("the response is for another relying party")]
    WrongRpId,
    /// The presence flag is not set.
    #[error("the authenticator did not see the user")]
    UserNotPresent,
    /// Verification is required and its flag is not set.
    #[error("the authenticator did not verify the user")]
    UserNotVerified,
    /// The credential is backed up without being eligible, or has stopped being eligible.
    #[error("the credential's backup flags are inconsistent")]
    BackupFlags,
    /// The algorithm, given by name or else by COSE number, is not accepted.
    #[error("the algorithm {0} is not supported; use ES256, EdDSA (Ed25519) or RS256")]
    UnsupportedAlgorithm(String),
    /// The named attestation format is not accepted.
    #[error("the attestation format {0:?} is not supported; use \"none\" or \"packed\"")]
    UnsupportedFormat(String),
    /// The credential's key, or the attestation certificate's, is unusable.
    #[error(transparent)]
    Key(#[from] public_key::Error),
    /// The attestation's signature or certificate is wrong.
    #[error("the attestation statement does not hold")]
    WrongAttestation,
    /// The assertion's signature is malformed, by another key, or over other data.
    #[error("the signature is not this credential's signature of this response")]
    WrongSignature,
    /// A correctly signed assertion whose counter did not rise: a replay, or a cloned
    /// authenticator.
    #[error("the signature counter went from {stored} to {received}; the authenticator may have been cloned")]
    Counter {
        /// The counter in the stored credential.
        stored: u32,
        /// The counter in the assertion.
        received: u32,
    },
}
