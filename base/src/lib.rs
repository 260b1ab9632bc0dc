#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod clock;
mod error;
pub mod fs;
mod role;
#[cfg(feature = "sim")]
#[doc(hidden)]
pub mod sim;

pub use clock::{Clock, SystemClock};
pub use error::{Error, ErrorKind, Result};
pub use role::Role;
