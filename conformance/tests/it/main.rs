//! The bundled policies over HTTP. Each policy's cases are in the module of its name.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::indexing_slicing, reason = "tests")]

mod browser;
mod coverage;
mod haven;
mod holdyn;
mod immersve;
mod pers;
mod quickstart;
mod saas;
mod teams;
