//! The database through its public calls. `TAMARACK_SOAK=1` gives the tests their full sizes.
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod backups;
mod catalog;
mod checkpoints;
mod compaction;
mod crashes;
mod cursors;
mod custom;
mod damage;
mod deferred;
mod encryption;
mod faults;
mod fixture;
mod forms;
mod growth;
mod journal;
mod lifecycle;
mod locks;
mod model;
mod operations;
mod prepared;
mod reads;
mod rebuilding;
mod scopes;
mod snapshots;
mod sorter;
mod storage;
mod threads;
mod upkeep;
mod values;
