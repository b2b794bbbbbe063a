//! Reading and writing the store on behalf of one request.

pub(crate) mod digest;
mod lease;
mod transaction;

pub(crate) use lease::Lease;
pub use lease::STALENESS_BOUND;
pub use transaction::Filing;
pub(crate) use transaction::Transaction;

/// How often a request starts again because another changed what it read. Each round has a winner.
pub(crate) const MAX_ATTEMPTS: usize = 64;
