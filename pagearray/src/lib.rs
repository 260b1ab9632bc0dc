#![doc = include_str!("../README.md")]

mod array;
mod combined;
mod durability;
mod file;
mod gate;
mod mapped;
mod memory;
mod options;
mod shape;

pub use array::PageArray;
pub use combined::{SpilloverPageArray, StripedPageArray};
pub use file::FilePageArray;
pub use mapped::{MappedPageArray, PageMut, PageRef};
pub use memory::MemoryPageArray;
pub use options::FileOptions;
pub use shape::{MAX_PAGE_SIZE, MIN_PAGE_SIZE};
#[doc(no_inline)]
pub use tamarack_base::{Error, ErrorKind, Result, fs};
