//! The `siwe` wallet scheme: Sign-In with Ethereum (EIP-4361). A signature is checked against the
//! address's own key first, and then, if the network has an `rpc` node, by asking its contract.

use jiff::Timestamp;
use url::{Position, Url};
use wicketgate_engine::plugin::{
    Context, Failure, Field, Type, UnverifiedWallet, Wallet, WalletChallenge, WalletNetwork, WalletProof, WalletScheme,
    async_trait,
};
use wicketgate_engine::{Time, Value};
use wicketgate_protocols::evm::Address;
use wicketgate_protocols::signers::EvmWallet;
use wicketgate_protocols::siwe::{Expected, Fields, Message};

use super::contract::Node;
use super::{hex_signature, invalid, parsed};
use crate::support::urls::{ALLOW_HTTP, Cleartext};

pub(crate) struct Siwe;

impl WalletScheme for Siwe {
    fn name(&self) -> &'static str {
        "siwe"
    }

    fn doc(&self) -> &'static str {
        "EVM networks (EIP-4361). A challenge needs `address` and `url`, whose host is the message's domain; a \
         signature is hex. With `rpc`, a JSON-RPC URL, contract wallets log in too (ERC-1271). It must be https \
         or on loopback, unless `allow_http` is true."
    }

    fn network_fields(&self) -> Vec<Field> {
        vec![
            Field::new("chain_id", Type::Int),
            Field::new("rpc", Type::Secret.optional()),
            Field::new(ALLOW_HTTP, Type::Bool.optional()),
        ]
    }

    fn network(&self, fields: &Value) -> Result<Box<dyn WalletNetwork>, String> {
        let chain_id = fields.get("chain_id").as_int().and_then(|id| u64::try_from(id).ok()).filter(|id| *id > 0);
        let chain_id = chain_id.ok_or("has a `chain_id` below 1")?;
        let cleartext = Cleartext::allowed_if(*fields.get(ALLOW_HTTP) == Value::Bool(true));
        let node = |url| Node::new(url, cleartext, chain_id).map_err(|problem| format!("has an `rpc` that {problem}"));
        Ok(Box::new(Chain { chain_id, node: fields.get("rpc").as_str().map(node).transpose()? }))
    }
}

/// One EVM network. Without a node, contract wallets cannot log in.
struct Chain {
    chain_id: u64,
    node: Option<Node>,
}

#[async_trait]
impl WalletNetwork for Chain {
    fn wallet(&self, UnverifiedWallet { address, .. }: UnverifiedWallet<'_>) -> Result<Wallet, Failure> {
        Ok(Wallet::new(parsed::<Address>("address", address)?.to_string(), None))
    }

    fn message(&self, challenge: &WalletChallenge) -> Result<String, Failure> {
        let (site, uri) = (site(challenge)?, challenge.url.as_deref().unwrap_or_default());
        let (address, issued_at) =
            (parsed("address", Some(&challenge.wallet.address))?, instant(challenge.created_at)?);
        let mut fields = Fields::new(domain(&site), address, uri, self.chain_id, &challenge.id, issued_at);
        fields.statement = Some(sanitize_statement(&challenge.statement)).filter(|statement| !statement.is_empty());
        fields.expiration_time = Some(instant(challenge.expires_at)?.into());
        // The URL is the only field that has not been validated or sanitized by now.
        let message = Message::new(&fields).map_err(|_| Failure::bad_argument("url", "must be an RFC 3986 URI"))?;
        Ok(message.as_str().to_owned())
    }

    async fn verify(
        &self,
        challenge: &WalletChallenge,
        message: &str,
        signature: &str,
        context: &mut Context<'_>,
    ) -> Result<WalletProof, Failure> {
        let (message, site) = (Message::parse(message).map_err(invalid)?, site(challenge)?);
        let (scheme, domain, now) = (site.scheme(), domain(&site), instant(context.now())?);
        message
            .check(&Expected { scheme, domain, chain_id: self.chain_id, nonce: &challenge.id, now })
            .map_err(invalid)?;
        let signature = hex_signature(signature)?;
        match (message.verify_signature(&signature), &self.node) {
            (Ok(()), _) => Ok(WalletProof::Key),
            (Err(_), Some(node)) if node.contract_accepts(&message, &signature, context).await? => {
                Ok(WalletProof::Contract)
            }
            (Err(error), _) => Err(invalid(error)),
        }
    }

    fn test_wallet(&self, seed: &str) -> Option<Wallet> {
        Some(Wallet::new(EvmWallet::from_seed(seed.as_bytes()).address().to_string(), None))
    }

    fn test_signature(&self, seed: &str, message: &str) -> Option<String> {
        let signature = EvmWallet::from_seed(seed.as_bytes()).sign(message.as_bytes());
        Some(format!("0x{}", data_encoding::HEXLOWER.encode(&signature)))
    }
}

/// Parses the URL of the site that the user is logging in to.
fn site(challenge: &WalletChallenge) -> Result<Url, Failure> {
    let url: Url = parsed("url", challenge.url.as_deref())?;
    // Userinfo could disguise the host, as in `https://bank.example@evil.example`.
    let is_plain = matches!(url.scheme(), "http" | "https") && url.username().is_empty() && url.password().is_none();
    if is_plain { Ok(url) } else { Err(Failure::bad_argument("url", "must be an HTTP URL with no user name")) }
}

/// The host and any port, as a wallet sees them in the page's origin.
fn domain(site: &Url) -> &str {
    &site[Position::BeforeHost..Position::AfterPort]
}

/// Replaces the characters that EIP-4361 forbids in a statement. A statement may include a name
/// that a user chose, which must neither inject a line into the message nor make the login fail.
fn sanitize_statement(statement: &str) -> String {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || " -._~:/?#[]@!$&'()*+,;=".contains(c);
    statement.chars().map(|c| if is_allowed(c) { c } else { '?' }).collect()
}

fn instant(time: Time) -> Result<Timestamp, Failure> {
    Timestamp::from_millisecond(time.millis()).map_err(|_| Failure::internal("the clock is out of range"))
}
