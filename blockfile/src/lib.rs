#![cfg_attr(feature = "files", doc = include_str!("../README.md"))]
#![cfg_attr(not(feature = "files"), doc = "Codecs whose bytes sort as their values do.")]
#![forbid(unsafe_code)]

#[cfg(feature = "scanner")]
mod batch;
pub mod codec;
#[cfg(feature = "files")]
mod files;

#[cfg(feature = "scanner")]
pub use batch::{BatchBySize, batch_by_size};
#[cfg(feature = "files")]
pub use files::{
    Collated, Collation, CompactOptions, Compaction, Compression, Damage, Folder, FolderView,
    KeyRange, NewFile, Op, Reader, Row, Rows, Salvage, Summary, WriteOptions, Writer, collate,
    limits,
};
pub use tamarack_base::{Error, ErrorKind, Result};
#[cfg(feature = "scanner")]
#[doc(no_inline)]
pub use tamarack_scanner::{self as scanner, Scanner, Threads};
