//! Serves Wicketgate policies: reverse proxy, forward-auth, tower layer and warp filter.
//!
//! | Cargo feature | What it adds |
//! |---|---|
//! | none | [`Gate`], a tower layer, and [`EngineHandle`] |
//! | `warp` | `Gate::filter`, and a re-export of the matching `warp` version |
//! | `server` (default) | `Server`, and `Proxy`, which writes forward-auth configurations |
#![cfg_attr(docsrs, feature(doc_cfg))]

mod authorize;
mod body;
mod embed;
mod handle;
mod headers;
#[cfg(feature = "server")]
mod serve;

#[cfg(feature = "warp")]
pub use embed::filter::{Admitted, recover};
pub use embed::gate_body::GateBody;
pub use embed::layer::{Gate, Gated, GatedFuture};
pub use handle::EngineHandle;
#[cfg(feature = "server")]
pub use serve::{
    ConfigError, DecisionApi, ExportAddresses, Limits, Monitor, Proxy, Server, Tls, TrustedProxies, Upstream,
};
#[cfg(feature = "warp")]
pub use warp;
pub use wicketgate_engine;

#[cfg(all(doctest, feature = "warp"))]
#[doc = include_str!("../../docs/embedding.md")]
struct Manual;
