//! The engine through its public API.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing, reason = "tests")]

mod admission;
mod browsers;
mod cache;
mod changes;
mod codes;
mod credentials;
mod declarations;
mod dpop;
mod flows;
mod jwt;
mod lookup;
mod manual;
mod models;
mod oidc;
mod operation;
mod outside_keys;
mod plugin;
mod plugin_hooks;
mod policies;
mod races;
mod rig;
mod routing;
mod wallet;
