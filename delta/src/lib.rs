#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod errors;
mod export;
mod import;
mod relation;
mod scan;
mod storage;
mod table;
mod values;

/// Version 60 of the `arrow` crate, whose batches scans give.
pub use delta_kernel::arrow;
pub use export::{Export, Exported};
pub use scan::{
    Batches, DeletionVector, FilteredBatch, Records, RemainingFilter, Scan, ScanBuilder, ScanFile,
    ScanFiles, ScanState,
};
pub use table::DeltaTable;

#[cfg(doctest)]
#[doc = include_str!("../../docs/delta.md")]
struct ManualExamples;
