//! Parses and verifies the attestation object of a WebAuthn registration, for `Ceremony::register`.
//! Section numbers refer to WebAuthn Level 3.
//!
//! A statement's signature must verify, but its certificate is not traced to a trusted root. An
//! attestation therefore proves nothing about who made the device.

use serde::Deserialize;
use serde_cbor_2::Value;
use webauthn_rs_core::attestation::assert_packed_attest_req;
use x509_cert::{
    Certificate,
    der::{Decode, Encode},
    spki::ObjectIdentifier,
};

use super::{Error, cose};
use crate::public_key::PublicKey;

/// The certificate extension that holds the AAGUID, which identifies the authenticator's model.
const AAGUID_EXTENSION: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.4.1.45724.1.1.4");
/// The DER header of an OCTET STRING of 16 bytes.
const AAGUID_HEADER: &[u8] = &[0x04, 16];
/// The longest format identifier (section 8.1). The limit also bounds how much of the client's text
/// an error can quote.
const MAX_FORMAT_LEN: usize = 32;
/// The major type of a map (RFC 8949 section 3.1).
const CBOR_MAP: u8 = 5;
const MALFORMED: Error = Error::Malformed("attestation statement");

/// The CBOR map that an authenticator returns at registration: the statement's format, the
/// statement and the authenticator data.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct AttestationObject<'a> {
    fmt: &'a str,
    att_stmt: Value,
    pub(super) auth_data: &'a [u8],
}

impl<'a> AttestationObject<'a> {
    pub(super) fn parse(cbor: &'a [u8]) -> Result<Self, Error> {
        // Require a CBOR map, because serde would also fill the struct from an array.
        let is_map = cbor.first().is_some_and(|head| head >> 5 == CBOR_MAP);
        let object = serde_cbor_2::from_slice::<Self>(cbor).ok().filter(|_| is_map);
        object.filter(|object| object.fmt.len() <= MAX_FORMAT_LEN).ok_or(Error::Malformed("attestation object"))
    }

    /// Verifies the statement. `signed` is the authenticator data followed by the hash of the
    /// client data.
    pub(super) fn verify(&self, credential_key: &PublicKey, aaguid: &[u8], signed: &[u8]) -> Result<(), Error> {
        match self.fmt {
            "none" if matches!(&self.att_stmt, Value::Map(members) if members.is_empty()) => Ok(()),
            "none" => Err(MALFORMED),
            "packed" => self.verify_packed(credential_key, aaguid, signed),
            other => Err(Error::UnsupportedFormat(other.to_owned())),
        }
    }

    /// Verifies a `packed` statement (section 8.2). The signer is the first certificate in `x5c`,
    /// or the credential's own key if there is no `x5c` (self attestation).
    fn verify_packed(&self, credential_key: &PublicKey, aaguid: &[u8], signed: &[u8]) -> Result<(), Error> {
        let Value::Map(members) = &self.att_stmt else { return Err(MALFORMED) };
        let member = |name: &str| members.get(&Value::Text(name.to_owned()));
        let (Some(Value::Integer(algorithm)), Some(Value::Bytes(signature))) = (member("alg"), member("sig")) else {
            return Err(MALFORMED);
        };
        let algorithm = cose::algorithm(i64::try_from(*algorithm).map_err(|_| MALFORMED)?)?;
        let key = match member("x5c") {
            None => credential_key.clone(),
            Some(Value::Array(chain)) => match chain.first() {
                Some(Value::Bytes(certificate)) => attestation_certificate_key(certificate, aaguid)?,
                _ => return Err(MALFORMED),
            },
            Some(_) => return Err(MALFORMED),
        };
        let is_valid = key.algorithm() == algorithm && key.verify(signed, signature).is_ok();
        if is_valid { Ok(()) } else { Err(Error::WrongAttestation) }
    }
}

/// Returns the key of an attestation certificate that meets the requirements of section 8.2.1.
fn attestation_certificate_key(der: &[u8], aaguid: &[u8]) -> Result<PublicKey, Error> {
    let certificate = Certificate::from_der(der).map_err(|_| MALFORMED)?;
    assert_packed_attest_req(&certificate).map_err(|_| Error::WrongAttestation)?;
    let content = certificate.tbs_certificate();
    // Section 8.2: if the certificate names an AAGUID, it must be the one in the authenticator
    // data.
    let mut aaguid_extensions =
        content.extensions().into_iter().flatten().filter(|entry| entry.extn_id == AAGUID_EXTENSION);
    if aaguid_extensions.any(|extension| extension.extn_value.as_bytes().strip_prefix(AAGUID_HEADER) != Some(aaguid)) {
        return Err(Error::WrongAttestation);
    }
    Ok(PublicKey::from_der(&content.subject_public_key_info().to_der().map_err(|_| MALFORMED)?)?)
}
