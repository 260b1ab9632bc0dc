//! The byte views.
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod fixture;
mod large_values;
mod locks;
mod model;
mod sets;
mod simple;
mod transformers;
