//! The log through its public interface, mostly on the simulated disk.
#![allow(clippy::unwrap_used, reason = "a failed step should fail the test")]

mod basics;
mod crashes;
mod damage;
mod failures;
mod fixture;
mod format;
mod model;
mod space;
mod threads;
mod trimming;
