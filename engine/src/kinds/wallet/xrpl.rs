//! The `xrpl` wallet scheme, for the XRP Ledger and Xahau. The wallet signs a transaction that no
//! ledger would accept, with the challenge in its memo.

use data_encoding::{HEXUPPER, HEXUPPER_PERMISSIVE};
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{
    Context, Failure, Field, Type, UnverifiedWallet, Wallet, WalletChallenge, WalletNetwork, WalletProof, WalletScheme,
    async_trait,
};
use wicketgate_protocols::signers::XrplWallet;
use wicketgate_protocols::xrpl::{PublicKey, SignIn};

use super::{hex_signature, invalid, parsed};

pub(crate) struct Xrpl;

impl WalletScheme for Xrpl {
    fn name(&self) -> &'static str {
        "xrpl"
    }

    fn doc(&self) -> &'static str {
        "XRPL and Xahau networks. A challenge needs `public_key`; its message is a transaction in hex whose memo is the \
         statement and then its id. `form` is how wallets sign it. A test wallet is Ed25519 unless its seed starts with \
         `secp256k1`."
    }

    fn network_fields(&self) -> Vec<Field> {
        vec![Field::new("form", Type::one_of(["raw", "transaction", "either"]))]
    }

    fn network(&self, fields: &Value) -> Result<Box<dyn WalletNetwork>, String> {
        Ok(Box::new(match fields.get("form").as_str() {
            Some("raw") => SignatureForm::Raw,
            Some("transaction") => SignatureForm::Transaction,
            _ => SignatureForm::Either,
        }))
    }
}

/// What a network's wallets return: a raw signature, a signed transaction, or either.
enum SignatureForm {
    Raw,
    Transaction,
    Either,
}

#[async_trait]
impl WalletNetwork for SignatureForm {
    fn wallet(&self, UnverifiedWallet { address, public_key, .. }: UnverifiedWallet<'_>) -> Result<Wallet, Failure> {
        let wallet = wallet_of(parsed("public_key", public_key)?);
        // The address is derived from the key. Trusting the client's would let any key claim any
        // address.
        if address.is_some_and(|address| address != wallet.address) {
            return Err(Failure::bad_argument("address", "must be the public key's own, or left out"));
        }
        Ok(wallet)
    }

    fn message(&self, challenge: &WalletChallenge) -> Result<String, Failure> {
        Ok(sign_in(challenge)?.to_string())
    }

    async fn verify(
        &self,
        challenge: &WalletChallenge,
        _: &str,
        signature: &str,
        _: &mut Context<'_>,
    ) -> Result<WalletProof, Failure> {
        let (sign_in, proof) = (sign_in(challenge)?, hex_signature(signature)?);
        let result = match self {
            Self::Raw => sign_in.verify_raw(&proof),
            Self::Transaction => sign_in.verify_transaction(&proof),
            Self::Either => sign_in.verify_raw(&proof).or_else(|_| sign_in.verify_transaction(&proof)),
        };
        result.map(|()| WalletProof::Key).map_err(invalid)
    }

    fn test_wallet(&self, seed: &str) -> Option<Wallet> {
        Some(wallet_of(signer(seed).public_key()))
    }

    fn test_signature(&self, seed: &str, message: &str) -> Option<String> {
        let unsigned = HEXUPPER_PERMISSIVE.decode(message.as_bytes()).ok()?;
        Some(HEXUPPER.encode(&match self {
            Self::Raw | Self::Either => signer(seed).sign(&unsigned),
            Self::Transaction => signer(seed).sign_transaction(&unsigned).ok()?,
        }))
    }
}

fn wallet_of(key: PublicKey) -> Wallet {
    Wallet::new(key.address(), Some(key.to_string()))
}

/// Builds the unsigned transaction for a challenge.
fn sign_in(challenge: &WalletChallenge) -> Result<SignIn, Failure> {
    let key = parsed("public_key", challenge.wallet.public_key.as_deref())?;
    let memo = format!("{}{}", challenge.statement, challenge.id);
    SignIn::new(key, &memo).map_err(|_| Failure::bad_argument("statement", "is too long for a memo"))
}

fn signer(seed: &str) -> XrplWallet {
    let make = if seed.starts_with("secp256k1") { XrplWallet::secp256k1 } else { XrplWallet::ed25519 };
    make(seed.as_bytes())
}
