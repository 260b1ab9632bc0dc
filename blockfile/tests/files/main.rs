//! Files and folders, against a `BTreeMap` and on the simulated disk.
//!
//! `TAMARACK_SEEDS` sets the number of seeded runs.

#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod compaction;
mod crashes;
mod damage;
mod format;
mod model;
mod reading;
mod support;
mod writing;
