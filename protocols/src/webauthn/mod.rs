//! Verifies WebAuthn registrations and assertions (Level 3, sections 7.1 and 7.2) for the engine's
//! passkey logins.
//!
//! Credentials are ES256, EdDSA (Ed25519) or RS256, and attestation is `none` or `packed`. The
//! caller must accept each challenge only once, reject a credential ID that is already registered,
//! and check that the credential (and the user handle, if there is one) belongs to the user who
//! logs in.
//!
//! `webauthn-rs-core` parses authenticator data and checks attestation certificates. Its own
//! ceremonies are not used, because they reject EdDSA and RSA keys above 2048 bits, accept a
//! cross-origin assertion, and read the system clock. `docs/standards.md` has the full comparison.
//!
//! ```
//! use wicketgate_protocols::{signers::Authenticator, webauthn::Ceremony};
//!
//! let (rp_id, origin) = ("app.example", "https://app.example");
//! let authenticator = Authenticator::es256(b"example");
//! let mut ceremony =
//!     Ceremony { rp_id, origins: &[origin], challenge: b"16+ random bytes", require_user_verification: true };
//!
//! let made = authenticator.create(rp_id, origin, ceremony.challenge);
//! let stored = ceremony.register(&made.client_data_json, &made.attestation_object)?.credential;
//!
//! ceremony.challenge = b"more random bytes";
//! let got = authenticator.get(rp_id, origin, ceremony.challenge);
//! let login = ceremony.authenticate(&stored, &got.client_data_json, &got.authenticator_data, &got.signature)?;
//! assert!(login.user_verified);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod attestation;
mod cose;
mod credential;
mod error;

use data_encoding::BASE64URL_NOPAD;
use serde::Deserialize;
use sha2::{Digest, Sha256};
use webauthn_rs_core::{
    internals::AuthenticatorData,
    proto::{self, Authentication, Registration},
};

use self::attestation::AttestationObject;
pub use self::{credential::Credential, error::Error};

/// The length of the longest client data, attestation object or authenticator data, in bytes.
pub const MAX_INPUT_LEN: usize = 16 * 1024;
/// The length of the shortest challenge, in bytes (section 13.4.3).
pub const MIN_CHALLENGE_LEN: usize = 16;
/// The credential ID lengths that section 7.1 allows. The library's parser would accept up to 4,096
/// bytes.
const CREDENTIAL_ID_LEN: std::ops::RangeInclusive<usize> = 1..=1023;

/// What the server requires of one registration or login. This struct is deliberately not
/// `non_exhaustive`: when a check is added, callers should fail to compile until they supply its
/// value.
#[derive(Clone, Copy, Debug)]
pub struct Ceremony<'a> {
    /// The relying party's ID: a domain.
    pub rp_id: &'a str,
    /// The allowed origins, exactly as a browser writes them: lower case, with no path and no
    /// default port.
    pub origins: &'a [&'a str],
    /// The bytes that the authenticator was given, before any base64.
    pub challenge: &'a [u8],
    /// Whether a PIN or biometric check is required. The user's presence always is.
    pub require_user_verification: bool,
}

/// The result of a successful registration or login.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use = "store the credential, or a cloned authenticator goes unnoticed"]
pub struct Verified {
    /// The credential to store, with its new counter.
    pub credential: Credential,
    /// Whether the authenticator checked a PIN or biometric.
    pub user_verified: bool,
}

/// The members of `clientDataJSON` that are checked. The browser writes them, not the page.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ClientData {
    r#type: String,
    challenge: String,
    origin: String,
    cross_origin: Option<bool>,
    top_origin: Option<String>,
}

impl Ceremony<'_> {
    /// Checks the response of `navigator.credentials.create` and returns the new credential.
    pub fn register(&self, client_data_json: &[u8], attestation_object: &[u8]) -> Result<Verified, Error> {
        self.check_client_data("webauthn.create", client_data_json)?;
        let object = AttestationObject::parse(check_length(attestation_object)?)?;
        let data = self.check_authenticator_data::<Registration>(object.auth_data)?;
        let attested = data.acd.filter(|attested| CREDENTIAL_ID_LEN.contains(&attested.credential_id.len()));
        let attested = attested.ok_or(Error::Malformed("attested credential data"))?;
        let key = cose::public_key(&attested.credential_pk)?;
        object.verify(&key, &attested.aaguid, &signed_bytes(object.auth_data, client_data_json))?;
        let credential = Credential {
            id: attested.credential_id,
            key,
            counter: data.counter,
            backup_eligible: data.backup_eligible,
        };
        Ok(Verified { credential, user_verified: data.user_verified })
    }

    /// Checks the response of `navigator.credentials.get` against the stored credential that it
    /// names.
    pub fn authenticate(
        &self,
        stored: &Credential,
        client_data_json: &[u8],
        authenticator_data: &[u8],
        signature: &[u8],
    ) -> Result<Verified, Error> {
        self.check_client_data("webauthn.get", client_data_json)?;
        let data = self.check_authenticator_data::<Authentication>(check_length(authenticator_data)?)?;
        let signed = signed_bytes(authenticator_data, client_data_json);
        stored.key.verify(&signed, signature).map_err(|_| Error::WrongSignature)?;
        // The next two checks come after the signature check, so that only the holder of the key
        // can make a credential look cloned or tampered with.
        if stored.backup_eligible && !data.backup_eligible {
            return Err(Error::BackupFlags);
        }
        // Section 6.1.1: a counter that does not increase suggests a cloned authenticator.
        if stored.counter != 0 && data.counter <= stored.counter {
            return Err(Error::Counter { stored: stored.counter, received: data.counter });
        }
        let credential = Credential { counter: data.counter, backup_eligible: data.backup_eligible, ..stored.clone() };
        Ok(Verified { credential, user_verified: data.user_verified })
    }

    fn check_client_data(&self, expected_type: &str, json: &[u8]) -> Result<(), Error> {
        if self.challenge.len() < MIN_CHALLENGE_LEN {
            return Err(Error::ShortChallenge);
        }
        let json = check_length(json)?;
        // The specification's "UTF-8 decode" drops a byte order mark.
        let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
        let client: ClientData = crate::json::object(json).ok_or(Error::Malformed("client data"))?;
        let challenge = BASE64URL_NOPAD.encode(self.challenge);
        if client.r#type != expected_type {
            // A signature from one type of ceremony must not be accepted in the other.
            Err(Error::WrongType)
        } else if !constant_time_eq::constant_time_eq(client.challenge.as_bytes(), challenge.as_bytes()) {
            // The challenge stops replay of an earlier response.
            Err(Error::WrongChallenge)
        } else if !self.origins.contains(&client.origin.as_str()) {
            // The origin stops a phishing site from relaying the ceremony.
            Err(Error::WrongOrigin)
        } else if client.cross_origin == Some(true) || client.top_origin.is_some() {
            // Another site that frames the page could trick the user into approving.
            Err(Error::CrossOrigin)
        } else {
            Ok(())
        }
    }

    /// Parses the authenticator data and makes the checks that sections 7.1 and 7.2 share.
    fn check_authenticator_data<T: proto::Ceremony>(&self, bytes: &[u8]) -> Result<AuthenticatorData<T>, Error> {
        let data = AuthenticatorData::<T>::try_from(bytes).map_err(|_| Error::Malformed("authenticator data"))?;
        if !bytes.starts_with(&Sha256::digest(self.rp_id)) {
            // The data starts with the hash of the RP ID that the credential is scoped to.
            Err(Error::WrongRpId)
        } else if !data.user_present {
            Err(Error::UserNotPresent)
        } else if self.require_user_verification && !data.user_verified {
            Err(Error::UserNotVerified)
        } else if data.backup_state && !data.backup_eligible {
            // Section 6.1.3 does not allow this combination of flags.
            Err(Error::BackupFlags)
        } else {
            Ok(data)
        }
    }
}

fn check_length(input: &[u8]) -> Result<&[u8], Error> {
    if input.len() <= MAX_INPUT_LEN { Ok(input) } else { Err(Error::TooLong) }
}

/// The bytes that an authenticator signs, in both an assertion and a `packed` attestation.
pub(crate) fn signed_bytes(authenticator_data: &[u8], client_data_json: &[u8]) -> Vec<u8> {
    [authenticator_data, &Sha256::digest(client_data_json)].concat()
}
