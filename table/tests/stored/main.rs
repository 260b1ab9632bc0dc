//! Stored tables: writes, changes of schema, threads, crashes, isolation and memory.
//!
//! `TAMARACK_SOAK=1` gives the full sizes.
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod automatic;
mod catalog;
mod crashes;
mod damage;
mod evolution;
mod filling;
mod fixture;
mod loading;
#[cfg(target_os = "linux")]
mod memory;
mod model;
mod random_changes;
mod serializable;
mod threads;
mod types;
