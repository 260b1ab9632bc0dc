//! Arrays of fixed-size pages in files, mappings and memory.

mod array;
mod durability;
mod file;
mod gate;
mod memory;
mod shape;

pub use array::PageArray;
pub use file::{FileOptions, FilePageArray};
pub use memory::MemoryPageArray;
pub use shape::{MAX_PAGE_SIZE, MIN_PAGE_SIZE};
