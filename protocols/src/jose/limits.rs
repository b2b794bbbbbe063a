//! Size limits on tokens and JWKS documents. Both are untrusted input, so the limits bound the work
//! and memory spent on them before any signature is checked.

/// The longest token that is read or written.
pub const MAX_TOKEN_BYTES: usize = 16 * 1024;
pub(super) const MAX_KEY_SET_BYTES: usize = 1024 * 1024;
pub(super) const MAX_KEY_SET_KEYS: usize = 128;
