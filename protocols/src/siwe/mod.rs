//! Sign-In with Ethereum (EIP-4361). The engine builds a [`Message`] as a login challenge, and
//! verifies the message that the wallet signs.
//!
//! A login needs both [`Message::check`] and a valid signature. The caller must also make sure that
//! each nonce is used only once.
//!
//! ```
//! use wicketgate_protocols::{signers::EvmWallet, siwe::{Expected, Fields, Message}};
//!
//! let (wallet, now) = (EvmWallet::from_seed(b"example"), jiff::Timestamp::UNIX_EPOCH);
//! let fields = Fields::new("app.example", wallet.address(), "https://app.example/login", 1, "f3Kq81xZ", now);
//! let challenge = Message::new(&fields)?;
//! let signature = wallet.sign(challenge.as_str().as_bytes());
//!
//! let message = Message::parse(challenge.as_str())?;
//! message.check(&Expected { scheme: "https", domain: "app.example", chain_id: 1, nonce: "f3Kq81xZ", now })?;
//! message.verify_signature(&signature)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod grammar;
mod time;
mod uri;

use jiff::Timestamp;

pub use self::time::Time;
use crate::evm::{self, Address};

/// The length of the longest message, in bytes.
pub const MAX_MESSAGE_LEN: usize = 16 * 1024;

/// Why a message was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The message is longer than [`MAX_MESSAGE_LEN`].
    #[error("the message is longer than {MAX_MESSAGE_LEN} bytes")]
    TooLong,
    /// The named part is absent, out of order or outside the grammar.
    #[error("the message's {0} is missing or does not follow EIP-4361")]
    Malformed(&'static str),
    /// The domain or the scheme is not the expected one.
    #[error("the message is for another domain")]
    WrongDomain,
    /// The chain is not the expected one.
    #[error("the message is for another chain")]
    WrongChain,
    /// The nonce is not the expected one.
    #[error("the message has another nonce")]
    WrongNonce,
    /// The expiration time has come.
    #[error("the message has expired")]
    Expired,
    /// The not-before time has not come.
    #[error("the message is not valid yet")]
    NotYetValid,
}

/// The fields of a message. The version is always 1.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fields {
    /// The URI scheme of the site that asks for the signature.
    pub scheme: Option<String>,
    /// That site's RFC 3986 authority: its host and any port.
    pub domain: String,
    /// The account that signs.
    pub address: Address,
    /// One line for the signer to read: ASCII letters, digits, spaces and
    /// ``-._~:/?#[]@!$&'()*+,;=``.
    pub statement: Option<String>,
    /// The RFC 3986 URI of what the user signs in to.
    pub uri: String,
    /// The EIP-155 chain ID. A contract wallet's signature is verified on this chain.
    pub chain_id: u64,
    /// Eight or more ASCII letters and digits.
    pub nonce: String,
    /// When the message was made.
    pub issued_at: Time,
    /// The first instant at which the message is no longer valid.
    pub expiration_time: Option<Time>,
    /// The first instant at which the message is valid.
    pub not_before: Option<Time>,
    /// An identifier made of the characters of a URI path segment.
    pub request_id: Option<String>,
    /// RFC 3986 URIs. An empty list prints the heading alone.
    pub resources: Option<Vec<String>>,
}

impl Fields {
    /// The required fields. Set the optional ones on the result.
    pub fn new(domain: &str, address: Address, uri: &str, chain_id: u64, nonce: &str, issued_at: Timestamp) -> Self {
        Self {
            scheme: None,
            domain: domain.to_owned(),
            address,
            statement: None,
            uri: uri.to_owned(),
            chain_id,
            nonce: nonce.to_owned(),
            issued_at: issued_at.into(),
            expiration_time: None,
            not_before: None,
            request_id: None,
            resources: None,
        }
    }
}

/// What the server requires of a message. This struct is deliberately not `non_exhaustive`: when a
/// check is added, callers should fail to compile until they supply its value.
#[derive(Clone, Copy, Debug)]
pub struct Expected<'a> {
    /// The site's scheme, compared only if the message has one.
    pub scheme: &'a str,
    /// The site's host and any port, compared without regard to case.
    pub domain: &'a str,
    /// The chain.
    pub chain_id: u64,
    /// The nonce that the server issued.
    pub nonce: &'a str,
    /// The current time.
    pub now: Timestamp,
}

/// A well-formed message, kept with its exact text because that is what the wallet signs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    text: String,
    fields: Fields,
}

impl Message {
    /// Builds a message's text from its fields. A value that would break the grammar or inject
    /// another field is rejected, with an error that names the field.
    pub fn new(fields: &Fields) -> Result<Self, Error> {
        Self::parse(&grammar::print(fields)?)
    }

    /// Reads a message. Nothing is trimmed or normalised.
    pub fn parse(text: &str) -> Result<Self, Error> {
        if text.len() > MAX_MESSAGE_LEN {
            return Err(Error::TooLong);
        }
        Ok(Self { fields: grammar::parse(text)?, text: text.to_owned() })
    }

    /// The text to sign.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The parsed fields.
    pub fn fields(&self) -> &Fields {
        &self.fields
    }

    /// Checks the domain, chain, nonce and validity period, but not the signature.
    pub fn check(&self, expected: &Expected<'_>) -> Result<(), Error> {
        let fields = &self.fields;
        // The domain check stops a phishing site from using a signature that it collected under its
        // own name. The nonce check stops replay of an earlier login.
        let other_scheme = fields.scheme.as_ref().is_some_and(|scheme| !scheme.eq_ignore_ascii_case(expected.scheme));
        if other_scheme || !fields.domain.eq_ignore_ascii_case(expected.domain) {
            Err(Error::WrongDomain)
        } else if fields.chain_id != expected.chain_id {
            Err(Error::WrongChain)
        } else if !constant_time_eq::constant_time_eq(fields.nonce.as_bytes(), expected.nonce.as_bytes()) {
            Err(Error::WrongNonce)
        } else if fields.expiration_time.as_ref().is_some_and(|end| expected.now >= end.instant()) {
            Err(Error::Expired)
        } else if fields.not_before.as_ref().is_some_and(|start| expected.now < start.instant()) {
            Err(Error::NotYetValid)
        } else {
            Ok(())
        }
    }

    /// Checks that the key of the message's address signed its text. For a contract wallet see
    /// [`evm::erc1271_call_data`].
    pub fn verify_signature(&self, signature: &[u8]) -> Result<(), evm::Error> {
        self.fields.address.verify(self.text.as_bytes(), signature)
    }
}
