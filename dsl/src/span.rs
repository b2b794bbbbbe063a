//! Locations in a policy's text. The parser attaches one to each node of the syntax tree, and
//! diagnostics use them to underline the text.

/// A range of bytes in the decoded text of a policy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    /// Offset of the first byte.
    pub start: usize,
    /// Offset just past the last byte.
    pub end: usize,
    /// The line of `start`, counted from 1.
    pub line: u32,
}
