//! The traits that a wallet signature scheme implements.

use async_trait::async_trait;

use super::{Context, Failure, Field};
use crate::value::{Time, Value};

/// A way for wallets to sign, which every `wallet` service offers as an option of the same name.
///
/// The service stores challenges, expires them and lets each work once. A scheme only words them and checks signatures.
pub trait WalletScheme: Send + Sync + 'static {
    /// The option's name.
    fn name(&self) -> &'static str;

    /// The option's entry in the manual.
    fn doc(&self) -> &'static str;

    /// What a policy may write for each network. An `int` named `chain_id` lets `challenge` find the network by it.
    fn network_fields(&self) -> Vec<Field>;

    /// Prepares one network, given those fields with settings filled in. An error follows the network's name: "has no…".
    fn network(&self, fields: &Value) -> Result<Box<dyn WalletNetwork>, String>;
}

/// One network of a [`WalletScheme`].
#[async_trait]
pub trait WalletNetwork: Send + Sync {
    /// Reads what a client says of its wallet. The address returned must be the wallet's only spelling.
    fn wallet(&self, claim: UnverifiedWallet<'_>) -> Result<Wallet, Failure>;

    /// What the wallet is to sign. It must hold the challenge's id.
    fn message(&self, challenge: &WalletChallenge) -> Result<String, Failure>;

    /// Checks a signature of what [`message`](Self::message) gave, refusing a wrong one as `invalid`.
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

/// What a client says of its wallet, unchecked.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct UnverifiedWallet<'a> {
    /// Its address, in any spelling.
    pub address: Option<&'a str>,
    /// Its public key.
    pub public_key: Option<&'a str>,
}

/// The same as [`UnverifiedWallet`].
#[deprecated(note = "renamed to `UnverifiedWallet`, since it is not a token's claim")]
pub type WalletClaim<'a> = UnverifiedWallet<'a>;

/// Whom a challenge is for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Wallet {
    /// Its address.
    pub address: String,
    /// Its key, where neither the address nor a signature gives that.
    pub public_key: Option<String>,
}

impl Wallet {
    /// A wallet.
    pub fn new(address: String, public_key: Option<String>) -> Self {
        Self { address, public_key }
    }
}

/// What a message to sign is made from.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WalletChallenge {
    /// 128 random bits in hex, which serve as the nonce.
    pub id: String,
    /// Who must sign.
    pub wallet: Wallet,
    /// The policy's words for the signer.
    pub statement: String,
    /// The site that asks.
    pub url: Option<String>,
    /// When it was made.
    pub created_at: Time,
    /// The first instant at which it no longer works.
    pub expires_at: Time,
}

impl WalletChallenge {
    /// A challenge with no statement and no URL.
    pub fn new(id: String, wallet: Wallet, created_at: Time, expires_at: Time) -> Self {
        Self { id, wallet, statement: String::new(), url: None, created_at, expires_at }
    }
}

/// What vouched for a signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WalletProof {
    /// The address's key, which is the same on every network.
    Key,
    /// A contract, which may have other owners at the same address on another network.
    Contract,
}
