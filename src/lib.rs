//! Tamarack is an embedded transactional database. Many threads write at once, readers never wait,
//! and every byte that comes back from disk is checked.
//!
//! Start with [`Database`], which holds [tables](Table) of typed [rows](Row), opened through
//! [`Tables`], and named [indexes](Index) of keys and values:
//!
//! ```
//! # let dir = tempfile::tempdir()?;
//! # std::env::set_current_dir(dir.path())?;
//! use tamarack::{Config, Database, Durability, prelude::*};
//!
//! let db = Database::open(Config::at("data/shop").cache_size(256 << 20))?; // or Config::in_memory()
//! let stock: tamarack::Index = db.open_index("stock")?;
//!
//! // With `None` in place of a transaction, the call commits by itself.
//! stock.store(None, "apple", "3")?;
//!
//! let txn = db.begin(); // serializable and durable; dropping it would roll it back
//! let apples = stock.load(&txn, "apple")?;
//! let existed: bool = stock.delete(&txn, "apple")?;
//! txn.commit()?;
//! # assert!(existed && apples.as_deref() == Some(b"3"));
//!
//! let txn = db.begin_with(Durability::NoSync); // faster, but a power cut may lose it
//! txn.commit()?;
//!
//! db.transact(|txn| stock.store(txn, "pear", "1"))?; // tries again after a conflict
//!
//! let snapshot = db.begin_read();
//! for entry in stock.range(&snapshot, "a".."q") {
//!     let entry = entry?;
//!     println!("{:?} {:?}", entry.key(), entry.value());
//! #   assert_eq!((entry.key(), entry.value()), (&b"pear"[..], &b"1"[..]));
//! }
//!
//! db.sync()?;
//! db.checkpoint()?;
//! # let names = std::fs::read_dir("data")?.map(|file| file.unwrap().file_name());
//! # let mut names: Vec<String> = names.map(|name| name.into_string().unwrap()).collect();
//! # names.sort();
//! # assert!(names[..2] == ["shop.db", "shop.lock"] && names[2].starts_with("shop.redo."));
//! # Ok::<(), tamarack::Error>(())
//! ```
#![forbid(unsafe_code)]

pub use tamarack_base::{Error, ErrorKind, Result};
#[doc(inline)]
pub use tamarack_scanner as scanner;
#[doc(hidden)]
pub use tamarack_table::derived;
pub use tamarack_table::{
    Aggregator, BigInt, Column, ColumnValue, Combiner, DataType, Date, DateTime, Datum, Decimal,
    Duplicates, Element, Grouper, HeldScan, KeyOf, Loaded, Loader, MAX_ARGUMENTS, MAX_COLUMNS,
    MAX_DIGITS, MAX_INDEXES, MAX_OPAQUE_LEN, MAX_QUERY_DEPTH, MAX_QUERY_LEN, MAX_VIEW_DEPTH,
    Mapping, Query, Record, Row, RowChange, RowLocation, RowRef, RowScan, RowScanBuilder, RowType,
    Rows, ScanInfo, Schema, SchemaBuilder, Table, TableOptions, Tables, Timestamp, ToDatum,
    Transformer, Updater, Uuid, ViewExt, args, combiners, quote_name,
};
pub use tamarack_txn::{
    Access, AnyView, Backup, CapacityOverride, CommitLock, Compaction, Comparator, Config, Cursor,
    CustomHandler, CustomWriter, Database, Durability, Entry, Estimate, HeldLock, Index,
    IndexReport, IndexSize, Isolation, Key, KeyOrder, KeyRange, Keys, LockMode, LockOutcome,
    MAX_ACCESSOR_LEN, MAX_KEY_LEN, MAX_MESSAGE_LEN, MAX_NAME_LEN, MAX_VALUE_LEN, MemberStatus,
    Observer, PrepareHandler, PrepareWriter, Prepared, Progress, ReadAccess, ReaderStats, Role,
    Scan, Scope, Snapshot, Sorted, Sorter, Stage, Stats, SuspendedCheckpoints, Transaction, Value,
    ValueAccessor, Verification, View, WriteAccess,
};

/// Logs, the change feed, and their readers.
///
/// Start with [`Logs`](logs::Logs), which opens them, and [`Reader`](logs::Reader).
pub mod logs {
    pub use tamarack_reader::*;
}

/// Serving a database, and connecting to one.
///
/// Start with [`Remote`](remote::Remote).
#[cfg(feature = "remote")]
pub mod remote {
    pub use tamarack_remote::*;
}

/// A database that outlives its machine, and the replicated streams that it is built on.
///
/// Start with [`Replicate`](replicate::Replicate).
#[cfg(feature = "replicate")]
pub mod replicate {
    pub use tamarack_replicate::*;
}

/// Delta Lake tables: scanning and querying them, importing them, and exporting to them.
///
/// Start with [`DeltaTable`](delta::DeltaTable) or [`Export`](delta::Export).
#[cfg(feature = "delta")]
pub mod delta {
    pub use tamarack_delta::*;
}

/// Arrays of pages, for [`Config::page_array`].
pub mod pagearray {
    pub use tamarack_pagearray::*;
}

/// The traits that calls on a database need, for `use tamarack::prelude::*`.
pub mod prelude {
    #[cfg(feature = "async")]
    pub use crate::logs::CommitAsync;
    pub use crate::logs::Logs;
    #[cfg(feature = "remote")]
    pub use crate::remote::Remote;
    #[cfg(feature = "replicate")]
    pub use crate::replicate::Replicate;
    pub use crate::scanner::Scanner;
    pub use crate::{KeyRange, ReadAccess, Row, Tables, View, ViewExt, WriteAccess, args};
}

#[cfg(doctest)]
#[doc = include_str!("../docs/tables.md")]
#[doc = include_str!("../docs/queries.md")]
#[doc = include_str!("../docs/schema-changes.md")]
struct TableExamples;

#[cfg(doctest)]
#[doc = include_str!("../docs/indexes.md")]
#[doc = include_str!("../docs/transactions.md")]
#[doc = include_str!("../README.md")]
struct ReadmeExamples;

#[cfg(doctest)]
#[doc = include_str!("../docs/operations.md")]
struct OperationExamples;

#[cfg(doctest)]
#[doc = include_str!("../docs/logs.md")]
#[doc = include_str!("../docs/change-feed.md")]
struct LogExamples;

#[cfg(all(doctest, feature = "remote"))]
#[doc = include_str!("../docs/server.md")]
struct ServerExamples;

#[cfg(all(doctest, feature = "remote", feature = "replicate"))]
#[doc = include_str!("../docs/replication.md")]
struct ReplicationExamples;

#[cfg(doctest)]
#[doc = include_str!("../docs/views.md")]
struct ViewExamples;

#[cfg(doctest)]
#[doc = include_str!("../docs/row-scans.md")]
struct RowScanExamples;
