//! Whole groups, over loopback and over the simulated network.

#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod admission;
mod chaos;
mod commits;
mod files;
mod fixture;
mod groups;
mod incidents;
mod messages;
mod shop;
mod streams;
mod transfers;
