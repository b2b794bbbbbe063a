//! The `challenge` and `verify` steps of the `wallet` kind, which create and consume challenges.

use serde::{Deserialize, Serialize};
use wicketgate_engine::plugin::{Context, Failure, UnverifiedWallet, Wallet, WalletChallenge, WalletProof};
use wicketgate_engine::{Time, Value};

use super::{BAD_CHALLENGE, Network, Wallets, invalid};
use crate::support::attributes::OnMismatch;
use crate::support::challenge_store::{ChallengeStore, QuotaKey};

const ID_BYTES: usize = 16;
const MAX_STATEMENT_BYTES: usize = 960;
const MAX_URL_BYTES: usize = 2048;
/// Room for a contract wallet with dozens of owners.
const MAX_SIGNATURE_BYTES: usize = 16 * 1024;

/// A stored challenge. The field names are the stored JSON keys.
#[derive(Serialize, Deserialize)]
struct ChallengeRecord {
    network: String,
    challenge: StoredChallenge,
    /// The message as it was issued. The signature is checked over this text, never over text that
    /// the client sends.
    message: String,
    attributes: Value,
}

/// The stored form of [`WalletChallenge`]. It is a separate type so that a change to the public one
/// cannot silently change what is stored.
#[derive(Serialize, Deserialize)]
struct StoredChallenge {
    id: String,
    wallet: StoredWallet,
    statement: String,
    url: Option<String>,
    created_at: Time,
    expires_at: Time,
}

#[derive(Serialize, Deserialize)]
struct StoredWallet {
    address: String,
    public_key: Option<String>,
}

impl StoredChallenge {
    /// The challenge as a wallet scheme sees it.
    fn for_scheme(&self) -> WalletChallenge {
        let wallet = Wallet::new(self.wallet.address.clone(), self.wallet.public_key.clone());
        let mut challenge = WalletChallenge::new(self.id.clone(), wallet, self.created_at, self.expires_at);
        (challenge.statement, challenge.url) = (self.statement.clone(), self.url.clone());
        challenge
    }
}

impl Wallets {
    pub(super) async fn challenge(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let network = self.network(arguments)?;
        let mut unverified = UnverifiedWallet::default();
        (unverified.address, unverified.public_key) =
            (arguments.get("address").as_str(), arguments.get("public_key").as_str());
        let id = context.random_hex(ID_BYTES)?;
        let Wallet { address, public_key, .. } = network.rules.wallet(unverified)?;
        let challenge = StoredChallenge {
            id,
            wallet: StoredWallet { address, public_key },
            statement: bounded(arguments, "statement", MAX_STATEMENT_BYTES)?.unwrap_or_default(),
            url: bounded(arguments, "url", MAX_URL_BYTES)?,
            created_at: context.now(),
            expires_at: self.challenges.expiry(context),
        };
        let record = ChallengeRecord {
            network: network.name.clone(),
            message: network.rules.message(&challenge.for_scheme())?,
            challenge,
            attributes: self.attributes.write(arguments, &Value::None)?,
        };
        let key = match arguments.text("found_by")? {
            "message" => by_message(&record.message),
            _ => by_id(&record.challenge.id),
        };
        let tenant = ChallengeStore::known_tenant(arguments, context).await?;
        self.challenges.create_with_key(&key, QuotaKey { purpose: "login", tenant }, &record, context).await?;
        self.to_result(network, &record, None, context)
    }

    /// Verifies the signature and consumes the challenge. A wrong signature leaves the challenge
    /// usable.
    pub(super) async fn redeem(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let (message, signature) = (arguments.get("message").as_str(), arguments.text("signature")?);
        let key = arguments.get("id").as_str().map(by_id).or_else(|| message.map(by_message));
        let key = key.ok_or_else(|| Failure::bad_argument("id", "is required"))?;
        let unknown = || Failure::refuse(BAD_CHALLENGE);
        let record: ChallengeRecord = self.challenges.read(&key, context).await?.ok_or_else(unknown)?;
        let network = self.networks.iter().find(|network| network.name == record.network);
        let network = network.ok_or_else(|| unknown().because("the policy has dropped its network"))?;
        if message.is_some_and(|message| message != record.message) {
            return Err(invalid("the message is not this challenge's"));
        }
        if signature.len() > MAX_SIGNATURE_BYTES {
            return Err(invalid("the signature is too long"));
        }
        let proof = network.rules.verify(&record.challenge.for_scheme(), &record.message, signature, context).await?;
        self.challenges.consume(&key, context);
        self.to_result(network, &record, Some(proof), context)
    }

    /// Converts a challenge to a step's result.
    fn to_result(
        &self,
        network: &Network,
        ChallengeRecord { challenge, message, attributes, .. }: &ChallengeRecord,
        proof: Option<WalletProof>,
        context: &Context<'_>,
    ) -> Result<Value, Failure> {
        let members = [
            ("id", (&challenge.id).into()),
            ("scheme", network.scheme.into()),
            ("network", (&network.name).into()),
            ("address", (&challenge.wallet.address).into()),
            ("url", challenge.url.as_ref().into()),
            ("message", message.into()),
            ("created_at", challenge.created_at.into()),
            ("expires_at", challenge.expires_at.into()),
        ];
        let by_contract = proof.map(|proof| ("by_contract", (proof == WalletProof::Contract).into()));
        self.attributes.read(members.into_iter().chain(by_contract), attributes, OnMismatch::InvalidCredential, context)
    }
}

/// The store key of a challenge that is found by id. The prefixes keep ids and messages from
/// colliding.
fn by_id(id: &str) -> String {
    format!("id {id}")
}

fn by_message(message: &str) -> String {
    format!("message {message}")
}

/// Reads an optional argument of at most `max_bytes` bytes.
fn bounded(arguments: &Value, name: &str, max_bytes: usize) -> Result<Option<String>, Failure> {
    match arguments.get(name).as_str() {
        Some(text) if text.len() > max_bytes => {
            Err(Failure::bad_argument(name, format!("must be at most {max_bytes} bytes")))
        }
        text => Ok(text.map(str::to_owned)),
    }
}
