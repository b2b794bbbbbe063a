//! Records what a credential depends on, decides whether that still holds, and works out which
//! grants the credential has left.
//!
//! No kind decides these things for itself. A kind declares its [`Dependencies`], asks for an
//! [`Authority`] when it issues a credential, and stores that. The engine checks the authority
//! after every verification. docs/lifetimes.md states the rules, and a test runs its table.
//!
//! [`Authority`]: crate::plugin::Authority
//! [`Dependencies`]: crate::plugin::Dependencies

mod actor;
mod check;
mod check_error;
mod issue;
mod membership;
mod revocation;

pub(crate) use check::check_request;
