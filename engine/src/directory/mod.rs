//! Reads the policy's accounts, principals and memberships.
//!
//! Every policy has these three models. A kind uses this module to find out whom a credential is
//! for, and whether that principal is still active. The reads go through the kind's
//! [`Context`](wicketgate_engine::plugin::Context), so a cached result is dropped when one of the records changes.

pub(crate) mod account;
pub(crate) mod membership;
pub(crate) mod principal;

pub use account::ActiveAccount;
pub use membership::EffectiveRoles;
pub use principal::Principal;
