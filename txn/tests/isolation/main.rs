//! Isolation and locking through the public calls. `TAMARACK_SOAK=1` gives the full sizes.
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod anomalies;
mod bank;
mod deadlocks;
mod escalation;
#[expect(dead_code, reason = "the engine's tests use the rest")]
#[path = "../engine/fixture.rs"]
mod fixture;
mod histories;
mod lock_calls;
mod progress;
mod queues;
mod support;
mod unlocking;
mod unsafe_writes;
