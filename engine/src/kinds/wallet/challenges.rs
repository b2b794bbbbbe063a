//! Makes challenges and spends them.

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

#[derive(Serialize, Deserialize)]
struct Asked {
    network: String,
    challenge: StoredChallenge,
    /// As it was handed out: a signature is checked over this, never over text from the client.
    message: String,
    attributes: Value,
}

/// The stored form, kept apart from the public type so that a change to that cannot pass unnoticed.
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
        let asked = Asked {
            network: network.name.clone(),
            message: network.rules.message(&challenge.for_scheme())?,
            challenge,
            attributes: self.attributes.write(arguments, &Value::None)?,
        };
        let key = match arguments.text("found_by")? {
            "message" => by_message(&asked.message),
            _ => by_id(&asked.challenge.id),
        };
        let tenant = ChallengeStore::known_tenant(arguments, context).await?;
        self.challenges.open_as(&key, QuotaKey { purpose: "login", tenant }, &asked, context).await?;
        self.show(network, &asked, None, context)
    }

    pub(super) async fn redeem(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let (message, signature) = (arguments.get("message").as_str(), arguments.text("signature")?);
        let key = arguments.get("id").as_str().map(by_id).or_else(|| message.map(by_message));
        let key = key.ok_or_else(|| Failure::bad_argument("id", "is required"))?;
        let unknown = || Failure::refuse(BAD_CHALLENGE);
        let asked: Asked = self.challenges.read(&key, context).await?.ok_or_else(unknown)?;
        let network = self.networks.iter().find(|network| network.name == asked.network);
        let network = network.ok_or_else(|| unknown().because("the policy has dropped its network"))?;
        if message.is_some_and(|message| message != asked.message) {
            return Err(invalid("the message is not this challenge's"));
        }
        if signature.len() > MAX_SIGNATURE_BYTES {
            return Err(invalid("the signature is too long"));
        }
        let proof = network.rules.verify(&asked.challenge.for_scheme(), &asked.message, signature, context).await?;
        self.challenges.close(&key, context);
        self.show(network, &asked, Some(proof), context)
    }

    fn show(
        &self,
        network: &Network,
        Asked { challenge, message, attributes, .. }: &Asked,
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

fn by_id(id: &str) -> String {
    format!("id {id}")
}

fn by_message(message: &str) -> String {
    format!("message {message}")
}

fn bounded(arguments: &Value, name: &str, most: usize) -> Result<Option<String>, Failure> {
    match arguments.get(name).as_str() {
        Some(text) if text.len() > most => Err(Failure::bad_argument(name, format!("must be at most {most} bytes"))),
        text => Ok(text.map(str::to_owned)),
    }
}
