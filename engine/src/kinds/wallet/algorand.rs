//! The `algorand` wallet scheme. The wallet signs the statement and the challenge's id with
//! `signBytes`. An Algorand address encodes its public key, so no other key is needed.

use data_encoding::BASE64;
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{
    Context, Failure, Field, UnverifiedWallet, Wallet, WalletChallenge, WalletNetwork, WalletProof, WalletScheme,
    async_trait,
};
use wicketgate_protocols::algorand::Address;
use wicketgate_protocols::signers::AlgorandWallet;

use super::{invalid, parsed};

pub(crate) struct Algorand;

impl WalletScheme for Algorand {
    fn name(&self) -> &'static str {
        "algorand"
    }

    fn doc(&self) -> &'static str {
        "Algorand networks. A challenge needs `address`; its message is the statement and then its id. A signature is \
         that of `signBytes`, in base64."
    }

    fn network_fields(&self) -> Vec<Field> {
        Vec::new()
    }

    fn network(&self, _: &Value) -> Result<Box<dyn WalletNetwork>, String> {
        Ok(Box::new(Self))
    }
}

#[async_trait]
impl WalletNetwork for Algorand {
    fn wallet(&self, UnverifiedWallet { address, .. }: UnverifiedWallet<'_>) -> Result<Wallet, Failure> {
        Ok(Wallet::new(parsed::<Address>("address", address)?.to_string(), None))
    }

    fn message(&self, challenge: &WalletChallenge) -> Result<String, Failure> {
        Ok(format!("{}{}", challenge.statement, challenge.id))
    }

    async fn verify(
        &self,
        challenge: &WalletChallenge,
        message: &str,
        signature: &str,
        _: &mut Context<'_>,
    ) -> Result<WalletProof, Failure> {
        let address: Address = challenge.wallet.address.parse().map_err(invalid)?;
        let signature = BASE64.decode(signature.as_bytes()).map_err(|_| invalid("the signature is not base64"))?;
        address.verify(message.as_bytes(), &signature).map(|()| WalletProof::Key).map_err(invalid)
    }

    fn test_wallet(&self, seed: &str) -> Option<Wallet> {
        Some(Wallet::new(AlgorandWallet::from_seed(seed.as_bytes()).address().to_string(), None))
    }

    fn test_signature(&self, seed: &str, message: &str) -> Option<String> {
        Some(BASE64.encode(&AlgorandWallet::from_seed(seed.as_bytes()).sign(message.as_bytes())))
    }
}
