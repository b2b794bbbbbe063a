//! The `wallet` kind: login by signing a single-use challenge with a blockchain wallet.
//!
//! `challenges` stores and consumes the challenges. The message format and the signature check come
//! from a wallet scheme: `siwe`, `xrpl`, `algorand` or a plug-in. This file dispatches the steps.

mod algorand;
mod challenges;
mod contract;
mod declaration;
mod siwe;
mod xrpl;

pub(crate) use algorand::Algorand;
pub(crate) use declaration::WalletKind;
pub(crate) use siwe::Siwe;
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{Component, Context, Failure, WalletNetwork, async_trait};
pub(crate) use xrpl::Xrpl;

use crate::support::attributes::Attributes;
use crate::support::challenge_store::ChallengeStore;
use crate::support::{invalid, no_such_step};

const BAD_CHALLENGE: &str = "bad_challenge";

/// A configured `wallet` service.
struct Wallets {
    networks: Vec<Network>,
    challenges: ChallengeStore,
    attributes: Attributes,
}

/// A network that the policy lists, such as Ethereum's mainnet.
struct Network {
    name: String,
    scheme: &'static str,
    chain_id: Option<i64>,
    /// The scheme's implementation for this network.
    rules: Box<dyn WalletNetwork>,
}

#[async_trait]
impl Component for Wallets {
    async fn step(&self, verb: &str, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        match verb {
            "challenge" => self.challenge(arguments, context).await,
            "verify" => self.redeem(arguments, context).await,
            "imitate" => {
                let wallet = self.network(arguments)?.rules.test_wallet(arguments.text("seed")?);
                let wallet = wallet.ok_or_else(|| Failure::bad_argument("network", "has no test wallets"))?;
                Ok(Value::object([("address", wallet.address.into()), ("public_key", wallet.public_key.into())]))
            }
            "sign" => {
                let (seed, message) = (arguments.text("seed")?, arguments.text("message")?);
                let signature = self.network(arguments)?.rules.test_signature(seed, message);
                signature.map(Value::from).ok_or_else(|| Failure::bad_argument("message", "cannot be signed"))
            }
            _ => Err(no_such_step(verb)),
        }
    }
}

impl Wallets {
    /// Finds the network that matches all of the `scheme`, `network` and `chain_id` arguments that
    /// are given.
    fn network(&self, arguments: &Value) -> Result<&Network, Failure> {
        let (name, chain_id) = (arguments.get("network").as_str(), arguments.get("chain_id").as_int());
        let scheme = arguments.get("scheme").as_str();
        let offered = || self.networks.iter().filter(|it| scheme.is_none_or(|scheme| it.scheme == scheme));
        let found = offered()
            .find(|it| name.is_none_or(|name| it.name == name) && chain_id.is_none_or(|id| it.chain_id == Some(id)));
        let (argument, choices): (_, Vec<String>) = match (found, name, chain_id) {
            (_, None, None) => return Err(Failure::bad_argument("network", "is required")),
            (Some(network), ..) => return Ok(network),
            (None, _, None) => ("network", offered().map(|it| it.name.clone()).collect()),
            (None, _, Some(_)) => {
                let named = offered().filter(|it| name.is_none_or(|name| it.name == name));
                ("chain_id", named.filter_map(|it| Some(it.chain_id?.to_string())).collect())
            }
        };
        Err(Failure::bad_argument(argument, format!("must be one of: {}", choices.join(", "))))
    }
}

/// Parses an argument that a scheme requires.
fn parsed<T: std::str::FromStr<Err: ToString>>(name: &str, text: Option<&str>) -> Result<T, Failure> {
    let text = text.ok_or_else(|| Failure::bad_argument(name, "is required"))?;
    text.parse().map_err(|error: T::Err| Failure::bad_argument(name, format!("is not valid: {}", error.to_string())))
}

fn hex_signature(text: &str) -> Result<Vec<u8>, Failure> {
    let digits = text.strip_prefix("0x").unwrap_or(text);
    data_encoding::HEXLOWER_PERMISSIVE.decode(digits.as_bytes()).map_err(|_| invalid("the signature is not hex"))
}
