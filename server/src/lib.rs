//! Serves Wicketgate policies: reverse proxy, forward-auth, tower layer and warp filter.
//!
//! | Cargo feature | What it adds |
//! |---|---|
//! | none | [`Gate`], a tower layer, and [`EngineHandle`] |
//! | `warp` | `Gate::filter`, and the `warp` that it is for |
//! | `server` (default) | `Server`, and the configurations of `Proxy` |
#![cfg_attr(docsrs, feature(doc_cfg))]

mod body;
#[cfg(feature = "server")]
mod export;
#[cfg(feature = "warp")]
mod filter;
mod gate_body;
mod handle;
mod headers;
mod layer;
#[cfg(feature = "server")]
mod serve;
mod settle;

#[cfg(feature = "server")]
pub use export::ExportAddresses;
#[cfg(feature = "warp")]
pub use filter::{Admitted, recover};
pub use gate_body::GateBody;
pub use handle::EngineHandle;
pub use layer::{Gate, Gated, GatedFuture};
#[cfg(feature = "server")]
pub use serve::{ConfigError, Limits, Proxy, Server, Tls, TrustedProxies, Upstream};
#[cfg(feature = "warp")]
pub use warp;
pub use wicketgate_engine;

#[cfg(all(doctest, feature = "warp"))]
#[doc = include_str!("../../docs/embedding.md")]
struct Manual;
