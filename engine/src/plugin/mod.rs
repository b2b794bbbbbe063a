//! Kinds of your own.
//!
//! A [`Kind`] declares its options, and from them its identity, reasons and steps; the checker works from those
//! declarations alone. At start-up it builds a [`Component`] for each use. Add it to a
//! [`Registry`](crate::Registry), as the built-in kinds are added.

mod component;
mod context;
mod heirlooms;
mod setup;
mod wallet;

pub use async_trait::async_trait;
pub(crate) use component::Members;
pub use component::{Component, Credential, Kind, Verified};
pub use context::{Context, IndependentTransaction};
pub(crate) use heirlooms::Heirlooms;
pub(crate) use setup::SetupFault;
pub use setup::{Setup, SetupError};
#[expect(deprecated, reason = "released code may still use this name")]
pub use wallet::WalletClaim;
pub use wallet::{UnverifiedWallet, Wallet, WalletChallenge, WalletNetwork, WalletProof, WalletScheme};
pub use wicketgate_dsl::{
    Class, Constant, Effect, Field, GeneralReason, Interface, KindSpec, MorePermissive, OptionSpec, OptionType,
    Options, Problem, Reason, Recognition, RequestInput, Source, StepSpec, Type,
};

pub use crate::config::Ports;
pub use crate::failure::{Cause, Failure};
pub use crate::records::Filing;
pub use crate::records::digest::{digest, digest_id};
pub use crate::request::origin_of;
pub use crate::value::{DataOrigin, GrantTable};
