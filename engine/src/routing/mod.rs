//! From a request's method and path to the one endpoint that governs it.

mod method;
mod path;
mod trie;

pub(crate) use method::check_method;
pub(crate) use path::Path;
pub(crate) use trie::Router;
