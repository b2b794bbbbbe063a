//! The standards that Wicketgate verifies, free of I/O.
//!
//! This crate is a part of `wicketgate-engine`. It is internal, and has no stable API.

pub mod algorand;
pub mod dpop;
pub mod evm;
pub mod jose;
mod json;
mod pem;
pub mod public_key;
pub mod signers;
pub mod siwe;
pub mod webauthn;
pub mod xrpl;
