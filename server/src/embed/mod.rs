//! Enforces a policy inside the user's own Rust service, as a tower layer or a warp filter. Both
//! are made from a [`Gate`](crate::Gate).

#[cfg(feature = "warp")]
pub(crate) mod filter;
pub(crate) mod gate_body;
pub(crate) mod layer;
