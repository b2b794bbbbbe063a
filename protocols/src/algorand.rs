//! Algorand addresses, and signatures of arbitrary bytes. The engine uses them to verify a wallet's
//! signature of a login challenge.

use std::{fmt, str::FromStr};

use data_encoding::BASE32_NOPAD;
use ed25519_dalek::{Signature, VerifyingKey};
use sha2::{Digest, Sha512_256};

/// The domain separation prefix for arbitrary bytes. Transactions use `TX`, so a login signature
/// can never be submitted as a transaction's signature.
pub(crate) const BYTES_PREFIX: &[u8] = b"MX";

/// Why an address or a signature was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The text is not shaped like an address.
    #[error("an address is 58 characters of upper-case base32")]
    MalformedAddress,
    /// The last four bytes do not match the key.
    #[error("the address has a wrong checksum")]
    Checksum,
    /// The signature is malformed, by another key, or over another message.
    #[error("the signature is not this address's signature of this message")]
    WrongSignature,
}

/// An address, which encodes an Ed25519 public key. Each address has exactly one text form, so that
/// text can identify a user.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Address(pub(crate) [u8; 32]);

impl Address {
    /// The key that the address encodes.
    pub fn public_key(&self) -> &[u8; 32] {
        &self.0
    }

    /// Checks a signature of `MX` and `message`, as the SDKs' `signBytes` makes it.
    ///
    /// This proves possession of the address's original key. Only the ledger knows whether the
    /// account has since been rekeyed.
    pub fn verify(&self, message: &[u8], signature: &[u8]) -> Result<(), Error> {
        // Strict verification rejects keys of small order, for which anyone can forge a signature.
        VerifyingKey::from_bytes(&self.0)
            .and_then(|key| key.verify_strict(&[BYTES_PREFIX, message].concat(), &Signature::from_slice(signature)?))
            .map_err(|_| Error::WrongSignature)
    }

    fn checksum(&self) -> [u8; 4] {
        let [.., a, b, c, d]: [u8; 32] = Sha512_256::digest(self.0).into();
        [a, b, c, d]
    }
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        if text.len() != 58 {
            return Err(Error::MalformedAddress);
        }
        let bytes = BASE32_NOPAD.decode(text.as_bytes()).map_err(|_| Error::MalformedAddress)?;
        let (key, checksum) = bytes.split_first_chunk().ok_or(Error::MalformedAddress)?;
        let address = Self(*key);
        if checksum == address.checksum() { Ok(address) } else { Err(Error::Checksum) }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&BASE32_NOPAD.encode(&[self.0.as_slice(), &self.checksum()].concat()))
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
