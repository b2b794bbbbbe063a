//! The standards that Wicketgate verifies: JOSE, DPoP, WebAuthn, wallet signatures and plain public
//! keys. The engine's built-in kinds call this crate. It does no I/O, reads no clock and keeps no
//! state, so the caller passes in the time and enforces single use.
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
