//! The language, tested through its public functions.
#![cfg(test)]

mod absence;
mod bounds;
mod bundled;
mod catalog;
mod files;
mod formatter;
mod meaning;
mod safety;
mod snapshots;
mod syntax;
