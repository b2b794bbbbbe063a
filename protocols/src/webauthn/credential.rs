//! The record of a passkey that registration produces and each login updates. The engine stores it
//! as JSON, so the serialized field names must not change.

use data_encoding::BASE64URL_NOPAD;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

use crate::public_key::PublicKey;

/// What a server stores for a registered credential. None of the fields is secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Credential {
    #[serde(serialize_with = "to_base64url", deserialize_with = "from_base64url")]
    pub(super) id: Vec<u8>,
    pub(super) key: PublicKey,
    pub(super) counter: u32,
    /// Whether the authenticator has said that the credential can be synced to other devices.
    pub(super) backup_eligible: bool,
}

impl Credential {
    /// The credential ID, of 1 to 1,023 bytes. An assertion identifies its credential by this ID.
    pub fn id(&self) -> &[u8] {
        &self.id
    }

    /// The key that verifies the credential's assertions.
    pub fn public_key(&self) -> &PublicKey {
        &self.key
    }

    /// The last signature counter seen. It stays 0 for an authenticator that does not count.
    pub fn counter(&self) -> u32 {
        self.counter
    }
}

fn to_base64url<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&BASE64URL_NOPAD.encode(bytes))
}

fn from_base64url<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    BASE64URL_NOPAD.decode(String::deserialize(deserializer)?.as_bytes()).map_err(D::Error::custom)
}
