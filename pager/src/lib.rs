#![doc = include_str!("../README.md")]

mod audit;
mod bits;
mod cache;
mod checkpoint;
mod cipher;
mod frame;
mod frozen;
mod generation;
mod loose;
mod pager;
mod read;
mod relocate;
mod store;
mod table;
mod write;

pub use audit::Audit;
pub use bits::PageSet;
pub use cipher::{Cipher, EncryptionKey, SEAL_LEN, Seal};
pub use frozen::Frozen;
pub use loose::LoosePages;
pub use pager::{Description, Pager, PagerStats, Space};
pub use read::{LentPage, Page};
pub use store::header::check_page_size;
#[doc(no_inline)]
pub use tamarack_base::{Error, ErrorKind, Result};
pub use write::{Draft, Operation, PageWriter};
// These serve the tuning of Tamarack's other crates, and are not stable.
#[doc(hidden)]
pub use {
    frame::{Trickle, Version, prefetch},
    read::Peek,
    relocate::Relocation,
};

/// A page's name. It stays the same wherever the page is stored.
pub type PageId = u64;

/// Looks over a page that has been read from disk and has passed its checksum. A fault completes
/// the sentence "page 7 at byte offset 8192 ...".
pub type PageCheck = fn(&[u8]) -> Result<(), &'static str>;

/// The smallest page size. Every page size is a power of two.
pub const MIN_PAGE_SIZE: usize = 512;

/// The largest page size.
pub const MAX_PAGE_SIZE: usize = 65536;

/// The most bytes that a caller can store in a checkpoint's header.
pub const MAX_NOTE_LEN: usize = 192;
