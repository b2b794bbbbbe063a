//! Compiles the library of release 0.1.0's `webhook-kind` example against the current engine.
//!
//! The library is a package of its own so that `wicketgate-compat` can depend on it under the name
//! `webhook_kind`, which the released sources import and the current example also has.

#[rustfmt::skip]
#[path = "../../0.1.0/examples/webhook-kind/src/lib.rs"]
mod released;

pub use released::*;
