//! The `verify` step of the `authenticator` kind: checks the signatures that answer a challenge,
//! and returns the principal who made them.

use wicketgate_engine::Value;
use wicketgate_engine::directory::Principal;
use wicketgate_engine::plugin::{Context, Failure};

use super::challenge::Challenge;
use super::credentials::{CredentialRecord, KeyMaterial};
use super::{Authenticators, encoding, invalid, non_null_items};
use crate::support::attributes::OnMismatch;

impl Authenticators {
    pub(super) async fn check_answers(&self, arguments: &Value, context: &mut Context<'_>) -> Result<Value, Failure> {
        let challenge = self.take_challenge(arguments, Some(arguments.text("purpose")?), context).await?;
        let (mut owner, mut used) = (challenge.principal.clone(), Vec::<CredentialRecord>::new());
        for answer in non_null_items(arguments, "answers")? {
            let stored = self.load(challenge.tenant.as_deref(), answer.text("id")?, context).await?;
            let mut stored = stored.ok_or_else(|| invalid("the credential is unknown"))?;
            check_owner(&stored, owner.as_deref(), answer)?;
            // A policy may count the answers as separate factors, so each needs a different key.
            if used.iter().any(|earlier| earlier.material.public_key() == stored.material.public_key()) {
                return Err(invalid("one key gave two answers"));
            }
            self.check_answer(&challenge, &mut stored, answer, context)?;
            owner = Some(stored.principal.clone());
            used.push(stored);
        }
        let principal = Principal::find_active(owner.as_deref().unwrap_or_default(), context).await?;
        let principal = principal.ok_or_else(|| invalid("the principal is revoked"))?;
        let used = used
            .iter()
            .map(|stored| self.to_result(stored, OnMismatch::InvalidCredential, context))
            .collect::<Result<_, _>>()?;
        Ok(Value::object(principal.summary().into_iter().chain([("credentials", Value::List(used))])))
    }

    /// Verifies one signature. For a passkey it also saves the new signature counter, which is how
    /// a cloned authenticator is detected.
    fn check_answer(
        &self,
        challenge: &Challenge,
        stored: &mut CredentialRecord,
        answer: &Value,
        context: &mut Context<'_>,
    ) -> Result<(), Failure> {
        let passkey = match &stored.material {
            KeyMaterial::Key(key) => return challenge.check_signed(key, answer),
            KeyMaterial::Passkey(passkey) => passkey,
        };
        let part = |name| encoding::bytes(answer, name);
        let (client, data, signature) = (part("client_data")?, part("authenticator_data")?, part("signature")?);
        let updated = self.ceremony(&challenge.text, |it| it.authenticate(passkey, &client, &data, &signature))?;
        if updated != *passkey {
            stored.material = KeyMaterial::Passkey(updated);
            self.save(stored, context)?;
        }
        Ok(())
    }
}

/// Checks that the credential belongs to the expected principal (WebAuthn section 7.2, step 6).
/// Otherwise anyone could answer another user's challenge with their own key.
fn check_owner(stored: &CredentialRecord, owner: Option<&str>, answer: &Value) -> Result<(), Failure> {
    // Some browsers send an empty user handle to mean that there is none.
    let has_handle = answer.get("user_handle").as_str().is_some_and(|handle| !handle.is_empty());
    if has_handle && encoding::bytes(answer, "user_handle")? != stored.principal.as_bytes() {
        return Err(invalid("the user handle is not that of the credential's principal"));
    }
    match owner {
        Some(owner) if owner == stored.principal => Ok(()),
        Some(_) => Err(invalid("the credential is another principal's")),
        None if has_handle && matches!(stored.material, KeyMaterial::Passkey(_)) => Ok(()),
        None => Err(invalid("a challenge without a principal needs a passkey and its user handle")),
    }
}
