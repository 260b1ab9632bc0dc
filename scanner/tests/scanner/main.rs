//! Scanners against iterators, and what they read and release.
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod fixture;
mod laziness;
mod model;
mod parallel;
mod terminals;
