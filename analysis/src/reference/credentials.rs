//! Predicts what each surface finds in a request that the simulator prepared, and so supplies the
//! inputs of `authorization`.
//!
//! No token is verified here. Each prediction follows from how the simulator minted, mutated and
//! sent the credential.

use wicketgate_dsl::Source;
use wicketgate_dsl::checked::{Component, Expr, Grant, Location, Policy};

use super::authorization::{AuthorizationInputs, CredentialStatus};
use crate::grants;
use crate::lookup::is_bearer;
use crate::simulator::cases::{Mutation, uses_dpop};
use crate::simulator::evaluation::as_text;
use crate::simulator::mint::{MintedCredential, member};
use crate::simulator::prepared::{PreparedRequest, has_dpop_scheme};
use crate::simulator::steps::{accepted_for, token_accepted_for};

impl MintedCredential {
    /// The reason for which the credential's own surface must reject it, or `None` if it is valid.
    /// Some of these reasons belong to a kind, so the result is a name as `on` lines write it.
    pub(crate) fn rejection_reason(&self, surface: &Component) -> Option<&'static str> {
        let is_enabled = |option| surface.options.flag(option);
        match self.spec.mutation? {
            Mutation::Aged(millis) if token_accepted_for(surface).is_some_and(|end| millis >= end) => Some("expired"),
            Mutation::Aged(millis) => accepted_for(surface).is_some_and(|end| millis >= end).then_some("ended"),
            Mutation::Revoked | Mutation::AccountRevoked => {
                Some(if surface.kind == "session" { "ended" } else { "revoked" })
            }
            Mutation::Tampered | Mutation::WithoutId => Some("invalid"),
            Mutation::NamesOtherAccount => Some("other_account"),
            Mutation::OtherTenant | Mutation::ChildAccount | Mutation::Bound => None,
            Mutation::BoundAsBearer => {
                (is_bearer(&self.spec.source) && !is_enabled("dpop_allow_bearer")).then_some("invalid")
            }
            Mutation::ProofWithoutHash if is_enabled("dpop_allow_missing_ath") => None,
            Mutation::WithoutProof
            | Mutation::ProofWithoutHash
            | Mutation::ProofForOtherPath
            | Mutation::ReplayedProof
            | Mutation::ProofByOtherKey => Some("invalid_proof"),
        }
    }
}

impl PreparedRequest<'_> {
    /// The credential in the first of the surface's sources that holds one, and the surface that it
    /// was minted for.
    fn found_by(&self, surface: &Component) -> Option<(&MintedCredential, &Component)> {
        surface.options.sources.iter().find_map(|source| {
            // A surface that reads the whole `Authorization` header also finds a bearer token
            // there.
            let is_whole = match Location::of(source) {
                Location::Header(name) => name == "authorization",
                Location::Bearer | Location::Cookie(_) => false,
            };
            let is_there = |sent: &Source| sent == source || (is_whole && is_bearer(sent));
            let mut there = self.presented().filter(|(minted, _)| is_there(&minted.spec.source));
            there.find(|(minted, owner)| is_whole || uses_dpop(surface) || !has_dpop_scheme(minted, owner))
        })
    }
}

impl AuthorizationInputs for PreparedRequest<'_> {
    fn status(&mut self, surface: &Component) -> CredentialStatus {
        match self.found_by(surface) {
            None => CredentialStatus::Absent,
            Some((_, owner)) if owner.name != surface.name => CredentialStatus::Unrecognized,
            Some((minted, _)) if !surface.options.sources.contains(&minted.spec.source) => {
                CredentialStatus::Unrecognized
            }
            Some((minted, _)) if minted.rejection_reason(surface).is_some() => CredentialStatus::Invalid,
            Some(_) => CredentialStatus::Valid,
        }
    }

    fn holds(&mut self, caller: &Component, grant: &Grant) -> bool {
        self.minted(caller)
            .is_some_and(|minted| grants::holds(self.policy, caller, &minted.named_grants(caller), grant))
    }

    fn found_same_credential(&mut self, a: &Component, b: &Component) -> bool {
        self.found_by(a).map(|(minted, _)| &minted.token) == self.found_by(b).map(|(minted, _)| &minted.token)
    }

    fn have_same_tenant(&mut self, a: &Component, b: &Component) -> bool {
        let tenant = |surface| {
            member(&self.minted(surface)?.identity, "tenant").filter(|it| !it.is_none()).cloned().map(as_text)
        };
        tenant(a).is_some() && tenant(a) == tenant(b)
    }

    fn evaluate_comparison(&mut self, policy: &Policy, condition: &Expr, present: &[&Component]) -> Option<bool> {
        let position = |surface: &&Component| policy.components.iter().position(|it| it.name == surface.name);
        Some(self.evaluate(condition, &present.iter().filter_map(position).collect::<Vec<_>>())?.is_true())
    }
}
