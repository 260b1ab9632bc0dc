//! What every Tamarack crate shares: the error type and the seams to disk and time.
#![forbid(unsafe_code)]

mod clock;
mod error;
pub mod fs;

pub use clock::{Clock, SystemClock};
pub use error::{Error, ErrorKind, Result};
