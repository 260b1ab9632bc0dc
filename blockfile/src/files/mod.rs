//! Sorted immutable files, and folders of them.

mod collate;
mod folder;
mod format;
pub mod limits;
mod range;
mod read;
mod row;
mod write;

pub use collate::{Collated, Collation, collate};
pub use folder::{CompactOptions, Compaction, Folder, FolderView};
pub use format::block::Compression;
pub use format::footer::Summary;
pub use range::KeyRange;
pub use read::{Damage, Reader, Rows, Salvage};
pub use row::{Op, Row};
pub use write::{NewFile, WriteOptions, Writer};
