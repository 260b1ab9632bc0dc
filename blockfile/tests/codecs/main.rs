//! The codecs, against the order of the values themselves.

#[cfg(feature = "scanner")]
mod batches;
mod bytes;
mod order;
mod values;
