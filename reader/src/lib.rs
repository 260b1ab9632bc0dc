#![cfg_attr(feature = "txn", doc = include_str!("../README.md"))]
#![cfg_attr(
    not(feature = "txn"),
    doc = "Blocking and asynchronous readers over any [`LogSource`]."
)]
#![forbid(unsafe_code)]

mod batch;
mod callbacks;
mod copies;
#[cfg(feature = "txn")]
mod feed;
mod filter;
mod gap;
#[cfg(feature = "txn")]
mod logs;
mod lsn;
mod options;
mod reader;
mod reading;
mod ready;
mod record;
#[cfg(feature = "txn")]
mod remote;
mod shared;
mod source;
#[cfg(feature = "async")]
mod stream;

#[doc(no_inline)]
pub use bytes::Bytes;
pub use callbacks::{AsyncReader, Health};
#[cfg(feature = "txn")]
pub use feed::{Action, Change, ChangeFeed, Changes, MAX_WHOLE_VALUE_LEN};
pub use filter::KeyFilter;
pub use gap::{Gap, GapKind};
#[cfg(feature = "txn")]
pub use logs::{
    AsRecord, BufferedWriter, Compression, Log, Logs, MAX_LOG_NAME_LEN, MAX_PAYLOAD_LEN,
    MAX_RECORD_KEY_LEN, NewRecord, Receipt, Retention, WriterOptions,
};
pub use lsn::Lsn;
pub use reader::{Delivery, Reader};
pub use record::{Event, Record};
#[cfg(feature = "txn")]
#[doc(hidden)]
pub use remote::serve;
pub use source::{Fetched, LogCursor, LogSource, Monitor, Request, SourceRecord};
#[cfg(feature = "async")]
pub use stream::RecordStream;
#[cfg(all(feature = "async", feature = "txn"))]
pub use stream::{CommitAsync, Committing};
#[doc(no_inline)]
pub use tamarack_base::{Error, ErrorKind, Result};
