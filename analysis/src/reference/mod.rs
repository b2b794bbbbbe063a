//! The test oracle of `probe`: a second, independent implementation of routing and of `allow`
//! rules, written from `docs/language.md`.
//!
//! The engine and `diff` share the checker's conclusions: `Allow::consulted`,
//! `Endpoint::precedence` and `checked::authorize`. This module must not read or call any of them.
//! If it did, a bug there would change the engine's decision and the expected decision alike, and
//! `probe` would pass. The duplication is deliberate.
//!
//! Only `probe` may import this module. `diff` makes claims about what the engine really does, so
//! it must use the checker's versions.

pub(crate) mod authorization;
pub(crate) mod credentials;
pub(crate) mod routing;
