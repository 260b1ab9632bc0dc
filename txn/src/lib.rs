#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod access;
mod backup;
mod catalog;
mod commit_lock;
mod config;
mod database;
mod engine;
mod envelope;
mod group;
mod history;
mod index;
mod index_id;
#[doc(hidden)]
pub mod internal;
mod isolation;
mod layers;
mod link;
mod locks;
mod observer;
mod recorded;
mod replication;
mod retry;
mod scan;
mod snapshot;
mod sorter;
mod span;
mod stats;
mod sync;
mod transaction;
mod upkeep;
mod varint;
mod verification;
mod view;
mod workers;
mod write_set;

pub use access::{Access, ReadAccess, WriteAccess};
pub use backup::Backup;
pub use catalog::MAX_NAME_LEN;
pub use commit_lock::CommitLock;
pub use config::{Config, Durability};
pub use database::Database;
pub use index::{Estimate, Index, MAX_VALUE_LEN};
pub use isolation::Isolation;
pub use locks::{HeldLock, LockMode, LockOutcome};
pub use observer::{Observer, Progress, Stage};
pub use recorded::{
    CustomHandler, CustomWriter, MAX_MESSAGE_LEN, PrepareHandler, PrepareWriter, Prepared,
};
pub use replication::MemberStatus;
pub use scan::{Entry, Keys, Scan};
pub use snapshot::Snapshot;
pub use sorter::{Sorted, Sorter};
pub use span::KeyRange;
pub use stats::{IndexSize, ReaderStats, Stats};
pub use tamarack_base::{Error, ErrorKind, Result, Role};
pub use tamarack_btree::{Key, MAX_KEY_LEN, Value};
pub use transaction::{Scope, Transaction};
pub use upkeep::{CapacityOverride, Compaction, SuspendedCheckpoints};
pub use verification::{IndexReport, Verification};
pub use view::{AnyView, Comparator, Cursor, KeyOrder, ValueAccessor, View};

/// The longest value that an [accessor](ValueAccessor) can make: 1 EiB.
pub const MAX_ACCESSOR_LEN: u64 = tamarack_btree::MAX_LARGE_VALUE_LEN;
