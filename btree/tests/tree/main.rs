//! The B+tree against `BTreeMap`.
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod bulk;
mod damage;
mod fixture;
mod model;
mod shape;
mod threads;
