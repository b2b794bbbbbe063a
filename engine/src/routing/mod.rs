//! Finds the one endpoint that matches a request's method and path. This is the pipeline's first
//! stage. A request that a backend could read as another method or path is denied as `ambiguous`.

mod method;
mod path;
mod trie;

pub(crate) use method::check_method;
pub(crate) use path::Path;
pub(crate) use trie::Router;
