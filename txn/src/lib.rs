#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod access;
mod catalog;
mod config;
mod database;
mod engine;
mod index;
#[doc(hidden)]
pub mod internal;
mod locks;
mod retry;
mod scan;
mod snapshot;
mod span;
mod stats;
mod transaction;
mod verification;
mod write_set;

pub use access::{ReadAccess, WriteAccess};
pub use catalog::MAX_NAME_LEN;
pub use config::{Config, Durability};
pub use database::Database;
pub use index::{Index, MAX_VALUE_LEN};
pub use scan::{Entry, Scan};
pub use snapshot::Snapshot;
pub use span::KeyRange;
pub use stats::Stats;
pub use tamarack_base::{Error, ErrorKind, Result};
pub use tamarack_btree::{MAX_KEY_LEN, Value};
pub use transaction::Transaction;
pub use verification::{IndexReport, Verification};
