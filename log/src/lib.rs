#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod append;
mod config;
mod directory;
mod frame;
mod head;
mod log;
mod position;
mod reader;
mod recovery;
mod segment;
mod shared;
mod survey;
mod sync;
mod trim;
mod turns;
mod window;
mod writer;

pub use config::LogConfig;
pub use frame::MAX_RECORD_LEN;
pub use log::Log;
pub use position::Position;
pub use reader::{Reader, Record};
#[doc(no_inline)]
pub use tamarack_base::{Error, ErrorKind, Result, fs};
