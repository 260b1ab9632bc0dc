//! The codecs, against the order of the values themselves.

#![allow(clippy::unwrap_used, reason = "a failed step should fail the test")]

#[cfg(feature = "scanner")]
mod batches;
mod bytes;
mod order;
mod values;
