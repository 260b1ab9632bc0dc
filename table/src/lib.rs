#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

mod codec;
#[doc(hidden)]
pub mod derived;
mod plan;
mod query;
mod relations;
mod remote;
mod row;
mod run;
mod scan;
mod schema;
mod stored;
mod table;
mod tables;
mod views;

pub use query::{Query, Rows, Updater};
pub use relations::{Aggregator, Grouper, MAX_VIEW_DEPTH, Mapping};
#[doc(hidden)]
pub use remote::serve;
pub use row::{KeyOf, Record, Row, RowRef, RowType};
pub use scan::{HeldScan, RowLocation, RowScan, RowScanBuilder, ScanInfo};
pub use schema::{Column, MAX_COLUMNS, MAX_INDEXES, Schema, SchemaBuilder};
pub use stored::{Duplicates, Loaded, Loader, TableOptions};
#[cfg(feature = "reader")]
pub use table::RowChange;
pub use table::Table;
pub use tables::Tables;
pub use tamarack_query::quote_name;
pub use tamarack_query::{
    BigInt, ColumnValue, DataType, Date, DateTime, Datum, Decimal, Element, MAX_ARGUMENTS,
    MAX_DIGITS, MAX_OPAQUE_LEN, MAX_QUERY_DEPTH, MAX_QUERY_LEN, Timestamp, ToDatum, Uuid, args,
};
pub use tamarack_table_derive::Row;
#[doc(no_inline)]
pub use tamarack_txn::{Error, ErrorKind, Result};
pub use views::{Combiner, Transformer, ViewExt, combiners};

/// For Tamarack's own crates. None of this is stable.
#[doc(hidden)]
pub mod internal {
    pub use crate::relations::{Foreign, ForeignRows, foreign_table};
}
