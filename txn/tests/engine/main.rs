//! The database through its public calls. `TAMARACK_SOAK=1` gives the tests their full sizes.
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod catalog;
mod checkpoints;
mod crashes;
mod cursors;
mod custom;
mod damage;
mod faults;
mod fixture;
mod growth;
mod journal;
mod lifecycle;
mod locks;
mod model;
mod operations;
mod prepared;
mod reads;
mod scopes;
mod snapshots;
mod sorter;
mod threads;
mod values;
