//! The traits for adding a blockchain's signature scheme to the `wallet` kind. The built-in schemes
//! implement them too.

use async_trait::async_trait;

use super::{Context, Failure, Field};
use crate::value::{Time, Value};

/// A way for wallets to sign. Every `wallet` service offers it as an option of the same name.
/// Register it with [`Registry::with_wallet_scheme`](crate::Registry::with_wallet_scheme).
///
/// The service stores challenges, expires them and makes each single-use. A scheme only writes the
/// message to sign and verifies the signature.
pub trait WalletScheme: Send + Sync + 'static {
    /// The option's name.
    fn name(&self) -> &'static str;

    /// The option's entry in the manual.
    fn doc(&self) -> &'static str;

    /// The fields that a policy may write for each network. If one is an `int` named `chain_id`,
    /// the `challenge` step can select the network by it.
    fn network_fields(&self) -> Vec<Field>;

    /// Builds one network from those fields, with settings replaced by their values. An error
    /// message follows the network's name, so write it like "has no URL".
    fn network(&self, fields: &Value) -> Result<Box<dyn WalletNetwork>, String>;
}

/// One network of a [`WalletScheme`].
#[async_trait]
pub trait WalletNetwork: Send + Sync {
    /// Validates the address or key that a client sent. The returned address must be canonical.
    /// Otherwise one wallet could appear as several users.
    fn wallet(&self, unverified: UnverifiedWallet<'_>) -> Result<Wallet, Failure>;

    /// The message that the wallet must sign. It must contain the challenge's id, or a signature
    /// could be replayed for another challenge.
    fn message(&self, challenge: &WalletChallenge) -> Result<String, Failure>;

    /// Verifies a signature of the text that [`message`](Self::message) returned. A wrong signature
    /// must fail as `invalid`.
    async fn verify(
        &self,
        challenge: &WalletChallenge,
        message: &str,
        signature: &str,
        context: &mut Context<'_>,
    ) -> Result<WalletProof, Failure>;

    /// The wallet that a policy's tests get for `seed`.
    fn test_wallet(&self, _seed: &str) -> Option<Wallet> {
        None
    }

    /// That wallet's signature of `message`, as a client would send it.
    fn test_signature(&self, _seed: &str, _message: &str) -> Option<String> {
        None
    }
}

/// The address and key that a client sent, before any validation.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct UnverifiedWallet<'a> {
    /// The wallet's address, which may not be canonical.
    pub address: Option<&'a str>,
    /// The wallet's public key.
    pub public_key: Option<&'a str>,
}

/// The same as [`UnverifiedWallet`].
#[deprecated(note = "renamed to `UnverifiedWallet`, since it is not a token's claim")]
pub type WalletClaim<'a> = UnverifiedWallet<'a>;

/// The wallet that a challenge is issued to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Wallet {
    /// The canonical address.
    pub address: String,
    /// The public key, for schemes in which neither the address nor a signature reveals it.
    pub public_key: Option<String>,
}

impl Wallet {
    /// Creates a wallet from its canonical address.
    pub fn new(address: String, public_key: Option<String>) -> Self {
        Self { address, public_key }
    }
}

/// A login challenge, from which a network writes the message to sign.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WalletChallenge {
    /// 128 random bits in hex, which serve as the nonce.
    pub id: String,
    /// The wallet that must sign.
    pub wallet: Wallet,
    /// The policy's text to show to the signer.
    pub statement: String,
    /// The URL of the site that asks for the signature.
    pub url: Option<String>,
    /// When the challenge was created.
    pub created_at: Time,
    /// The first instant at which the challenge is no longer valid.
    pub expires_at: Time,
}

impl WalletChallenge {
    /// A challenge with no statement and no URL.
    pub fn new(id: String, wallet: Wallet, created_at: Time, expires_at: Time) -> Self {
        Self { id, wallet, statement: String::new(), url: None, created_at, expires_at }
    }
}

/// How a signature was verified.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WalletProof {
    /// By the address's own key, which is the same on every network.
    Key,
    /// By a smart contract. The same address may have other owners on another network.
    Contract,
}
