//! The B+tree against `BTreeMap`.
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod bulk;
mod damage;
mod edits;
mod fixture;
mod model;
mod scratch;
mod shape;
mod threads;
