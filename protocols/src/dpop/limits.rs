//! Size limits on the parts of a DPoP proof that a server keeps in memory or in its replay table.

/// The longest encoded header, which bounds the size of a cached [`ProofKey`](super::ProofKey). A
/// header with an 8192-bit RSA key uses about half of this.
pub const MAX_HEADER_BYTES: usize = 4096;
/// The longest `jti`, which bounds an entry in a replay table (RFC 9449 section 11.1).
pub const MAX_JTI_BYTES: usize = 256;
