//! Resident memory, with work far larger than the cache, on real files.
//!
//! Each step of a test runs in a process of its own, whose peak is read from `/proc`.
//! `TAMARACK_SOAK=1` gives the full sizes, and `--nocapture` shows the figures.
#![cfg(target_os = "linux")]
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod bystander;
mod data;
mod process;
mod snapshot;
mod sorter;
mod transaction;
mod value;
