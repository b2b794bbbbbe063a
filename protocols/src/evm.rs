//! Ethereum accounts: addresses (EIP-55), signed messages (EIP-191) and contract wallets
//! (ERC-1271). `siwe` verifies login messages with this module. For a contract wallet, the engine
//! makes the JSON-RPC call, and this module only encodes the call and interprets its result.

use std::{fmt, str::FromStr};

use data_encoding::{HEXLOWER, HEXLOWER_PERMISSIVE};
use k256::ecdsa::{RecoveryId, Signature, VerifyingKey};
use sha3::{Digest, Keccak256};

/// The function selector of `isValidSignature(bytes32,bytes)`. A contract returns the same four
/// bytes to say that a signature is valid.
const ERC1271_MAGIC: [u8; 4] = [0x16, 0x26, 0xba, 0x7e];
const ABI_WORD: usize = 32;

/// Why an address or a signature was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The text is not shaped like an address.
    #[error("an address is 0x and 40 hexadecimal digits")]
    MalformedAddress,
    /// The address is in mixed case, and the case is not its checksum.
    #[error("the address has a wrong EIP-55 checksum")]
    Checksum,
    /// No key can be recovered from the signature.
    #[error("a signature is 65 bytes: r, a low s, and a v of 0, 1, 27 or 28")]
    MalformedSignature,
    /// Another key made the signature, or it is over another message.
    #[error("the signature is not this address's signature of this message")]
    WrongSignature,
}

/// An account or contract address. It prints in EIP-55 form, so the printed text can identify a
/// user.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Address([u8; 20]);

impl Address {
    /// The address of a key: the last 20 bytes of the Keccak-256 hash of its coordinates.
    pub(crate) fn of_key(key: &VerifyingKey) -> Self {
        let point = key.to_sec1_point(false);
        let coordinates = point.as_bytes().get(1..).unwrap_or_default();
        let [_, _, _, _, _, _, _, _, _, _, _, _, address @ ..]: [u8; 32] = Keccak256::digest(coordinates).into();
        Self(address)
    }

    /// Checks an EIP-191 (`personal_sign`) signature of `message` by this address's key.
    ///
    /// A contract wallet has no key, so it always fails here: ask it with [`erc1271_call_data`].
    pub fn verify(&self, message: &[u8], signature: &[u8]) -> Result<(), Error> {
        if recover(message, signature)? == *self { Ok(()) } else { Err(Error::WrongSignature) }
    }
}

/// Reads an address as a user types it: all lower case, all upper case, or mixed case with a good
/// checksum.
impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let digits = text.strip_prefix("0x").filter(|digits| digits.len() == 40).ok_or(Error::MalformedAddress)?;
        let bytes = HEXLOWER_PERMISSIVE.decode(digits.as_bytes()).map_err(|_| Error::MalformedAddress)?;
        let address = Self(bytes.try_into().map_err(|_| Error::MalformedAddress)?);
        let mixed_case = digits.contains(char::is_lowercase) && digits.contains(char::is_uppercase);
        if mixed_case && address.to_string() != text { Err(Error::Checksum) } else { Ok(address) }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lower = HEXLOWER.encode(&self.0);
        let nibbles = Keccak256::digest(&lower).into_iter().flat_map(|byte| [byte >> 4, byte & 0xf]);
        let cased = |(digit, nibble): (char, u8)| if nibble >= 8 { digit.to_ascii_uppercase() } else { digit };
        write!(f, "0x{}", lower.chars().zip(nibbles).map(cased).collect::<String>())
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The data of the `eth_call` that asks a contract wallet whether `signature` is its signature of
/// `message`.
///
/// Send it to the wallet's address, on the chain that the message names, and give the result to
/// [`erc1271_accepts`].
pub fn erc1271_call_data(message: &[u8], signature: &[u8]) -> Vec<u8> {
    let mut data = ERC1271_MAGIC.to_vec();
    data.extend(message_hash(message));
    let signature_offset = 2 * ABI_WORD;
    for number in [signature_offset, signature.len()] {
        data.extend([0; ABI_WORD - size_of::<usize>()]);
        data.extend(number.to_be_bytes());
    }
    data.extend(signature);
    data.resize(data.len() + signature.len().next_multiple_of(ABI_WORD) - signature.len(), 0);
    data
}

/// Whether the bytes that the call returned mean that the signature is valid. A call to an address
/// with no contract returns no bytes, which means invalid.
#[must_use]
pub fn erc1271_accepts(result: &[u8]) -> bool {
    // Check the zero padding as well as the magic value. The identity precompile (address 4) echoes
    // the call data, which starts with the same four bytes, so anyone could otherwise log in as
    // that address.
    result.strip_prefix(&ERC1271_MAGIC).is_some_and(|rest| rest.starts_with(&[0; ABI_WORD - 4]))
}

/// The EIP-191 hash of a message. The prefix keeps a signed message from being a valid transaction.
pub(crate) fn message_hash(message: &[u8]) -> [u8; 32] {
    let prefix = format!("\x19Ethereum Signed Message:\n{}", message.len());
    Keccak256::new().chain_update(prefix).chain_update(message).finalize().into()
}

/// Recovers the address whose key made `signature`.
fn recover(message: &[u8], signature: &[u8]) -> Result<Address, Error> {
    let (scalars, y_is_odd) = match signature {
        [scalars @ .., 0 | 27] => (scalars, false),
        [scalars @ .., 1 | 28] => (scalars, true),
        _ => return Err(Error::MalformedSignature),
    };
    let signature = Signature::from_slice(scalars).map_err(|_| Error::MalformedSignature)?;
    // Reject a high `s`, as EIP-2 does. Anyone can turn a valid signature into a second one with a
    // high `s` (malleability), and wallets never produce that form.
    if signature.normalize_s() != signature {
        return Err(Error::MalformedSignature);
    }
    VerifyingKey::recover_from_prehash(&message_hash(message), &signature, RecoveryId::new(y_is_odd, false))
        .map(|key| Address::of_key(&key))
        .map_err(|_| Error::MalformedSignature)
}
