//! Extracts the public key from an X.509 certificate, so that `VerifyingKey::from_pem` can accept a
//! certificate in place of a key.

/// Returns the SubjectPublicKeyInfo of a certificate (RFC 5280 section 4.1). Nothing else in the
/// certificate is checked: the operator configured it, so it is trusted as a key would be.
pub(super) fn public_key(der: &[u8]) -> Option<&[u8]> {
    const VERSION_TAG: u8 = 0xa0;
    let (certificate, _) = element(der)?;
    let (mut fields, _) = element(certificate)?;
    // The version is optional; then come the serial number, signature algorithm, issuer, validity
    // and subject.
    for _ in 0..5 + usize::from(fields.first() == Some(&VERSION_TAG)) {
        (_, fields) = element(fields)?;
    }
    let (_, rest) = element(fields)?;
    fields.get(..fields.len() - rest.len())
}

/// Splits DER into the contents of its first element and the bytes after that element.
fn element(der: &[u8]) -> Option<(&[u8], &[u8])> {
    match der {
        [_, length @ 0..=0x7f, rest @ ..] | [_, 0x81, length, rest @ ..] => rest.split_at_checked(usize::from(*length)),
        [_, 0x82, high, low, rest @ ..] => rest.split_at_checked(usize::from(u16::from_be_bytes([*high, *low]))),
        _ => None,
    }
}
