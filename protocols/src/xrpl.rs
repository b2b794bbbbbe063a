//! XRP Ledger (and Xahau) keys, addresses and sign-in transactions. To log a wallet in, the engine
//! wraps a challenge in a [`SignIn`] transaction and verifies the wallet's signature of it.
//!
//! ```
//! use wicketgate_protocols::{signers::XrplWallet, xrpl::SignIn};
//!
//! let wallet = XrplWallet::ed25519(b"example");
//! let sign_in = SignIn::new(wallet.public_key(), "Sign in to app.example: f3Kq81xZ")?;
//! sign_in.verify_raw(&wallet.sign(sign_in.as_bytes()))?;
//! sign_in.verify_transaction(&wallet.sign_transaction(sign_in.as_bytes())?)?;
//! # Ok::<(), wicketgate_protocols::xrpl::Error>(())
//! ```

use std::{fmt, str::FromStr};

use data_encoding::{HEXUPPER, HEXUPPER_PERMISSIVE};
use k256::ecdsa::signature::hazmat::PrehashVerifier;
use nom::{
    IResult, Parser,
    bytes::complete::{tag, take},
    combinator::{recognize, rest},
    multi::length_data,
    number::complete::u8 as byte,
    sequence::preceded,
};
use ripemd::Ripemd160;
use sha2::{Digest, Sha256, Sha512};

/// The length of the longest challenge text, in bytes.
pub const MAX_CHALLENGE_LEN: usize = 1024;

/// The prefix that a wallet puts before a transaction when signing it.
pub(crate) const TRANSACTION_PREFIX: &[u8] = b"STX\0";
// The constants below are field headers in the ledger's binary format.
pub(crate) const TXN_SIGNATURE: &[u8] = &[0x74];
// The next two headers include the field's length, which is fixed.
const SIGNING_PUB_KEY: &[u8] = &[0x73, 33];
const ACCOUNT: &[u8] = &[0x81, 20];
/// Opens Memos, its one Memo, and that memo's MemoData.
const MEMO_START: &[u8] = &[0xf9, 0xea, 0x7d];
const MEMO_END: &[u8] = &[0xe1, 0xf1];
const ED25519_KEY_PREFIX: u8 = 0xed;
/// The length of the longest DER signature. A signed transaction also holds a key and an account,
/// so it is always longer, and length alone tells the two apart.
const MAX_SIGNATURE_LEN: usize = 72;

/// Why a key, a challenge or a proof was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The text is not a usable key.
    #[error("a public key is 33 bytes in hexadecimal: ED and an Ed25519 key, or a compressed secp256k1 key")]
    MalformedKey,
    /// The challenge is longer than [`MAX_CHALLENGE_LEN`].
    #[error("the challenge is longer than {MAX_CHALLENGE_LEN} bytes")]
    ChallengeTooLong,
    /// Apart from its signature, the transaction is not the issued one.
    #[error("the transaction is not the sign-in transaction that was issued")]
    WrongTransaction,
    /// The signature is malformed, by another key, or over other bytes.
    #[error("the signature is not this key's signature of this challenge")]
    WrongSignature,
}

/// An account's public key. It is read from hexadecimal in either case and printed in upper case.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PublicKey(pub(crate) Key);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Key {
    Ed25519(ed25519_dalek::VerifyingKey),
    Secp256k1(k256::ecdsa::VerifyingKey),
}

impl PublicKey {
    /// The classic address (`r…`) whose master key this is.
    ///
    /// Only the ledger knows whether the account has disabled its master key or set a regular key.
    pub fn address(&self) -> String {
        let mut payload = vec![0];
        payload.extend(self.account_id());
        payload.extend(Sha256::digest(Sha256::digest(&payload)).into_iter().take(4));
        bs58::encode(payload).with_alphabet(bs58::Alphabet::RIPPLE).into_string()
    }

    /// Checks a signature of `data`, with no prefix added. The signature is plain Ed25519, or
    /// DER-encoded low-S ECDSA over the first half of the SHA-512 hash of `data`.
    pub fn verify(&self, data: &[u8], signature: &[u8]) -> Result<(), Error> {
        let valid = match &self.0 {
            Key::Ed25519(key) => ed25519_dalek::Signature::from_slice(signature)
                .is_ok_and(|signature| key.verify_strict(data, &signature).is_ok()),
            Key::Secp256k1(key) => k256::ecdsa::Signature::from_der(signature)
                .is_ok_and(|signature| key.verify_prehash(&sha512_half(data), &signature).is_ok()),
        };
        if valid { Ok(()) } else { Err(Error::WrongSignature) }
    }

    fn to_bytes(self) -> Vec<u8> {
        match self.0 {
            Key::Ed25519(key) => [[ED25519_KEY_PREFIX].as_slice(), key.as_bytes()].concat(),
            Key::Secp256k1(key) => key.to_sec1_point(true).as_bytes().to_vec(),
        }
    }

    fn account_id(&self) -> [u8; 20] {
        Ripemd160::digest(Sha256::digest(self.to_bytes())).into()
    }
}

impl FromStr for PublicKey {
    type Err = Error;

    fn from_str(hex: &str) -> Result<Self, Error> {
        let bytes = HEXUPPER_PERMISSIVE.decode(hex.as_bytes()).ok().and_then(|bytes| <[u8; 33]>::try_from(bytes).ok());
        let key = match bytes {
            Some([ED25519_KEY_PREFIX, key @ ..]) => {
                // A weak key has small order, and anyone can forge signatures for it.
                ed25519_dalek::VerifyingKey::from_bytes(&key).ok().filter(|key| !key.is_weak()).map(Key::Ed25519)
            }
            Some(point @ [2 | 3, ..]) => k256::ecdsa::VerifyingKey::from_sec1_bytes(&point).ok().map(Key::Secp256k1),
            _ => None,
        };
        key.map(Self).ok_or(Error::MalformedKey)
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&HEXUPPER.encode(&self.to_bytes()))
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A serialized transaction of SigningPubKey, Account and one memo. It prints as upper-case
/// hexadecimal.
///
/// The transaction has no TransactionType, Sequence or Fee, so no ledger would accept it if it were
/// submitted. The same key and challenge always give the same bytes, so a server stores those two
/// and rebuilds the transaction to verify it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SignIn {
    key: PublicKey,
    bytes: Vec<u8>,
}

impl SignIn {
    /// The transaction that asks the holder of `key` to sign `challenge`.
    pub fn new(key: PublicKey, challenge: &str) -> Result<Self, Error> {
        if challenge.len() > MAX_CHALLENGE_LEN {
            return Err(Error::ChallengeTooLong);
        }
        let memo = length_prefixed(challenge.as_bytes());
        let bytes = [SIGNING_PUB_KEY, &key.to_bytes(), ACCOUNT, &key.account_id(), MEMO_START, &memo, MEMO_END];
        Ok(Self { key, bytes: bytes.concat() })
    }

    /// The unsigned transaction.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Checks the raw form: a signature of the bytes with no prefix.
    pub fn verify_raw(&self, signature: &[u8]) -> Result<(), Error> {
        self.key.verify(&self.bytes, signature)
    }

    /// Checks the transaction form. `proof` is the bare signature, or the whole signed transaction.
    pub fn verify_transaction(&self, proof: &[u8]) -> Result<(), Error> {
        let signature = if proof.len() <= MAX_SIGNATURE_LEN { proof } else { self.signature_in(proof)? };
        self.key.verify(&[TRANSACTION_PREFIX, &self.bytes].concat(), signature)
    }

    /// Extracts the signature from a signed transaction. Every other byte must equal the issued
    /// transaction, so that no field can be added or changed.
    fn signature_in<'a>(&self, signed: &'a [u8]) -> Result<&'a [u8], Error> {
        let signature_field = preceded(tag(TXN_SIGNATURE), length_data(byte));
        match (key_field, signature_field, rest).parse(signed) {
            Ok((_, (before, signature, after))) if self.bytes.strip_prefix(before) == Some(after) => Ok(signature),
            _ => Err(Error::WrongTransaction),
        }
    }
}

impl fmt::Display for SignIn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&HEXUPPER.encode(&self.bytes))
    }
}

/// Parses the SigningPubKey field. In canonical field order, TxnSignature comes right after it.
pub(crate) fn key_field(input: &[u8]) -> IResult<&[u8], &[u8]> {
    recognize((tag(SIGNING_PUB_KEY), take(33_usize))).parse(input)
}

/// Puts the ledger's one- or two-byte length prefix before `data`, which has at most 12,480 bytes.
pub(crate) fn length_prefixed(data: &[u8]) -> Vec<u8> {
    let mut field = match data.len().checked_sub(193) {
        None => vec![data.len() as u8],
        Some(excess) => (0xc100 + excess as u16).to_be_bytes().to_vec(),
    };
    field.extend(data);
    field
}

pub(crate) fn sha512_half(data: &[u8]) -> Vec<u8> {
    Sha512::digest(data).into_iter().take(32).collect()
}
