//! Signs in the place of a provider or a client, for tests and `--dev`.
//!
//! Its key is a record, so that it lasts as long as the sandbox. A production engine never uses that record.

use wicketgate_engine::plugin::{Context, Failure, Filing, GeneralReason, Setup, digest_id};
use wicketgate_engine::{Mode, Text, Time, Value};
use wicketgate_protocols::jose::{Algorithm, JoseError, SigningKey, Unverified};

use super::{SignedToken, keyring};

const TABLE: &str = "stand_in";

pub(crate) struct MockIssuer {
    id: String,
    algorithm: Algorithm,
}

fn broken(error: JoseError) -> Failure {
    Failure::internal(format!("the stand-in's key: {error}"))
}

impl MockIssuer {
    pub(crate) fn of(setup: &Setup<'_>) -> Option<Self> {
        (setup.mode() != Mode::Production).then(|| Self { id: setup.name().to_owned(), algorithm: Algorithm::ES256 })
    }

    pub(super) fn client(name: &str, algorithm: Algorithm) -> Self {
        Self { id: digest_id(&[name, algorithm.name()]), algorithm }
    }

    async fn key(&self, context: &mut Context<'_>) -> Result<Option<SigningKey>, Failure> {
        let pem = context.get::<String>(TABLE, &self.id).await?;
        pem.map(|pem| SigningKey::from_pem(self.algorithm, &pem).map_err(broken)).transpose()
    }

    pub(crate) async fn has_signed(&self, token: &Unverified<'_>, context: &mut Context<'_>) -> Result<bool, Failure> {
        Ok(self.key(context).await?.is_some_and(|key| token.verify(&key.verifying_key()).is_ok()))
    }

    /// Only development makes the key, so an operator can sign only with the data that development left.
    pub(super) async fn own_key(&self, context: &mut Context<'_>) -> Result<SigningKey, Failure> {
        match (context.mode(), self.key(context).await?) {
            (Mode::Development | Mode::Administration, Some(key)) => Ok(key),
            (Mode::Development, None) => {
                let pem = SigningKey::generate_pem(self.algorithm).map_err(broken)?;
                context.put(TABLE, &self.id, &pem, Filing::default())?;
                SigningKey::from_pem(self.algorithm, &pem).map_err(broken)
            }
            _ => Err(Self::absent()),
        }
    }

    pub(crate) async fn sign(
        &self,
        payload: Vec<(Text, Value)>,
        until: Time,
        context: &mut Context<'_>,
    ) -> Result<SignedToken, Failure> {
        keyring::sign(&self.own_key(context).await?, payload, context.now(), until)
    }

    pub(crate) fn absent() -> Failure {
        Failure::from(GeneralReason::Forbidden).because("stand-in keys exist only in development")
    }
}
