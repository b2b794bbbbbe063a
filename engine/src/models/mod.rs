//! The five models that every policy has, with their steps: accounts, principals, memberships,
//! client applications and links to external identities. Kinds read the first three through
//! `directory`.

mod account;
mod client;
mod link;
mod membership;
mod principal;

pub(crate) use account::AccountKind;
pub(crate) use client::ClientKind;
pub(crate) use link::LinkKind;
pub(crate) use membership::MembershipKind;
pub(crate) use principal::PrincipalKind;
