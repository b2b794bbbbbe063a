//! Reads the policy's accounts, principals and memberships.
//!
//! Every policy has these three models. A kind uses this module to find out whom a credential is
//! for. The reads go through the kind's [`Context`](wicketgate_engine::plugin::Context), so a cached
//! result is dropped when one of the records changes.
//!
//! A kind that issues credentials should not combine these checks itself. It should store an
//! [`Authority`](wicketgate_engine::plugin::Authority), which the engine checks on every use.

pub(crate) mod account;
pub(crate) mod membership;
pub(crate) mod principal;

pub use account::ActiveAccount;
pub use principal::Principal;
