//! Whole groups, over loopback and over the simulated network.

#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod fixture;
mod groups;
