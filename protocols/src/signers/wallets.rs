//! Mock Ethereum, Algorand and XRP Ledger wallets for tests. Each derives its key from a seed and
//! signs as the chain's real wallets do.

use ed25519_dalek::Signer;

use super::{ed25519_key, secp256k1_key};
use crate::{algorand, evm, xrpl};

/// An Ethereum account.
#[derive(Clone, Debug)]
pub struct EvmWallet(k256::ecdsa::SigningKey);

impl EvmWallet {
    /// The wallet of `seed`.
    pub fn from_seed(seed: &[u8]) -> Self {
        Self(secp256k1_key("evm", seed))
    }

    /// The wallet's address.
    pub fn address(&self) -> evm::Address {
        evm::Address::of_key(self.0.verifying_key())
    }

    /// Signs as `personal_sign` does: r, s and a v of 27 or 28.
    pub fn sign(&self, message: &[u8]) -> Vec<u8> {
        let (signature, recovery) = self.0.sign_prehash_recoverable(&evm::message_hash(message));
        let mut bytes = signature.to_vec();
        bytes.push(27 + u8::from(recovery.is_y_odd()));
        bytes
    }
}

/// An Algorand account.
#[derive(Clone, Debug)]
pub struct AlgorandWallet(ed25519_dalek::SigningKey);

impl AlgorandWallet {
    /// The wallet of `seed`.
    pub fn from_seed(seed: &[u8]) -> Self {
        Self(ed25519_key("algorand", seed))
    }

    /// The wallet's address.
    pub fn address(&self) -> algorand::Address {
        algorand::Address(self.0.verifying_key().to_bytes())
    }

    /// Signs as `signBytes` does.
    pub fn sign(&self, message: &[u8]) -> Vec<u8> {
        self.0.sign(&[algorand::BYTES_PREFIX, message].concat()).to_bytes().to_vec()
    }
}

/// An XRP Ledger account.
#[derive(Clone, Debug)]
pub struct XrplWallet(XrplKey);

#[derive(Clone, Debug)]
enum XrplKey {
    Ed25519(ed25519_dalek::SigningKey),
    Secp256k1(k256::ecdsa::SigningKey),
}

impl XrplWallet {
    /// The Ed25519 wallet of `seed`.
    pub fn ed25519(seed: &[u8]) -> Self {
        Self(XrplKey::Ed25519(ed25519_key("xrpl ed25519", seed)))
    }

    /// The secp256k1 wallet of `seed`.
    pub fn secp256k1(seed: &[u8]) -> Self {
        Self(XrplKey::Secp256k1(secp256k1_key("xrpl secp256k1", seed)))
    }

    /// The wallet's public key, from which its address is derived.
    pub fn public_key(&self) -> xrpl::PublicKey {
        xrpl::PublicKey(match &self.0 {
            XrplKey::Ed25519(key) => xrpl::Key::Ed25519(key.verifying_key()),
            XrplKey::Secp256k1(key) => xrpl::Key::Secp256k1(*key.verifying_key()),
        })
    }

    /// Signs `data` in the raw form.
    pub fn sign(&self, data: &[u8]) -> Vec<u8> {
        match &self.0 {
            XrplKey::Ed25519(key) => key.sign(data).to_bytes().to_vec(),
            XrplKey::Secp256k1(key) => {
                key.sign_prehash_recoverable(&xrpl::sha512_half(data)).0.to_der().as_bytes().to_vec()
            }
        }
    }

    /// Signs the bytes of a [`xrpl::SignIn`] in the transaction form, and returns the whole signed
    /// transaction.
    pub fn sign_transaction(&self, unsigned: &[u8]) -> Result<Vec<u8>, xrpl::Error> {
        let (after, before) = xrpl::key_field(unsigned).map_err(|_| xrpl::Error::WrongTransaction)?;
        let signature = self.sign(&[xrpl::TRANSACTION_PREFIX, unsigned].concat());
        Ok([before, xrpl::TXN_SIGNATURE, &xrpl::length_prefixed(&signature), after].concat())
    }
}
