#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

#[cfg(feature = "scanner")]
mod batch;
pub mod codec;

#[cfg(feature = "scanner")]
pub use batch::{BatchBySize, batch_by_size};
pub use tamarack_base::{Error, ErrorKind, Result};
