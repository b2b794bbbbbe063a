//! Runs the fuzz targets under `cargo test`, without libFuzzer, on their saved seeds and on a fixed
//! series of pseudo-random inputs.
#![cfg(test)]

mod coverage;
mod lifetimes;
mod replay;
