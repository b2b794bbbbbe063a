//! A compact JWS, before and after its signature is checked.

use std::fmt;

use base64_simd::URL_SAFE_NO_PAD;

use super::header::Header;
use super::limits::MAX_TOKEN_BYTES;
use super::{Algorithm, JoseError, VerifyingKey};

/// A well-formed token whose signature has not been checked. Nothing in it can be trusted yet.
pub struct Unverified<'a> {
    header: Header,
    body: Body<'a>,
}

impl<'a> Unverified<'a> {
    /// Reads a compact JWS (RFC 7515 section 7.1) in strict, unpadded base64url.
    pub fn parse(token: &'a str) -> Result<Self, JoseError> {
        let segments = Segments::split(token)?;
        Ok(Self { header: Header::from_segment(segments.header)?, body: segments.decode_body()? })
    }

    /// The header's `alg`.
    pub fn algorithm(&self) -> Algorithm {
        self.header.algorithm
    }

    /// The header's `kid`.
    pub fn key_id(&self) -> Option<&str> {
        self.header.key_id.as_deref()
    }

    /// The header's `typ`, as written.
    pub fn token_type(&self) -> Option<&str> {
        self.header.token_type.as_deref()
    }

    /// The decoded payload, good only for choosing a key.
    pub fn unverified_payload(&self) -> &[u8] {
        self.body.payload_and_signature().0
    }

    /// Checks that `alg` is the key's algorithm and that the key made the signature.
    pub fn verify(&self, key: &VerifyingKey) -> Result<Verified<'_>, JoseError> {
        if self.algorithm() != key.algorithm() {
            return Err(JoseError::AlgorithmMismatch);
        }
        self.body.verify(key)
    }
}

impl fmt::Debug for Unverified<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Unverified").field("algorithm", &self.algorithm()).finish_non_exhaustive()
    }
}

/// Proof that a signature was checked. The claims have not been.
#[derive(Clone, Copy)]
pub struct Verified<'a> {
    payload: &'a [u8],
}

impl<'a> Verified<'a> {
    /// The bytes that were signed, which need not be JSON.
    pub fn payload(&self) -> &'a [u8] {
        self.payload
    }
}

impl fmt::Debug for Verified<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verified").finish_non_exhaustive()
    }
}

/// A token cut at its dots, still encoded.
pub(crate) struct Segments<'a> {
    pub(crate) header: &'a str,
    payload: &'a str,
    signature: &'a str,
    signing_input: &'a str,
}

impl<'a> Segments<'a> {
    /// Searches from both ends, so the payload is not scanned: a further dot there fails its decoding.
    pub(crate) fn split(token: &'a str) -> Result<Self, JoseError> {
        if token.len() > MAX_TOKEN_BYTES {
            return Err(JoseError::TooLarge);
        }
        let (signing_input, signature) = token.rsplit_once('.').ok_or(JoseError::Malformed)?;
        let (header, payload) = signing_input.split_once('.').ok_or(JoseError::Malformed)?;
        Ok(Self { header, payload, signature, signing_input })
    }

    pub(crate) fn decode_body(&self) -> Result<Body<'a>, JoseError> {
        let mut decoded = Vec::with_capacity((self.payload.len() + self.signature.len()) * 3 / 4);
        URL_SAFE_NO_PAD.decode_append(self.payload, &mut decoded).map_err(|_| JoseError::Malformed)?;
        let payload_len = decoded.len();
        URL_SAFE_NO_PAD.decode_append(self.signature, &mut decoded).map_err(|_| JoseError::Malformed)?;
        Ok(Body { signing_input: self.signing_input, decoded, payload_len })
    }
}

/// The payload and then the signature, decoded into one allocation.
pub(crate) struct Body<'a> {
    signing_input: &'a str,
    decoded: Vec<u8>,
    payload_len: usize,
}

impl Body<'_> {
    fn payload_and_signature(&self) -> (&[u8], &[u8]) {
        self.decoded.split_at_checked(self.payload_len).unwrap_or_default()
    }

    /// The caller has matched the header's `alg` to the key.
    pub(crate) fn verify(&self, key: &VerifyingKey) -> Result<Verified<'_>, JoseError> {
        let (payload, signature) = self.payload_and_signature();
        key.verify(self.signing_input.as_bytes(), signature)?;
        Ok(Verified { payload })
    }
}
