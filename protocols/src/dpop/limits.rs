//! How much is read.

/// The longest header segment, and so the most text that a kept [`ProofKey`](super::ProofKey) holds. An 8192-bit RSA key takes half.
pub const MAX_HEADER_BYTES: usize = 4096;
/// The longest `jti`, which bounds an entry in a replay table (RFC 9449 section 11.1).
pub const MAX_JTI_BYTES: usize = 256;
