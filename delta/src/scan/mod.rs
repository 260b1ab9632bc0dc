//! Scans. The kernel replays the log to find the files, and each file is then read by itself.

mod arguments;
mod batches;
mod file;
mod files;
mod filter;
mod parquet;
mod skipping;
mod state;
mod transform;

pub(crate) use batches::Values;
pub use batches::{Batches, Records};
use delta_kernel::arrow::datatypes::SchemaRef;
pub use file::{DeletionVector, ScanFile};
pub(crate) use files::Pruning;
pub use files::ScanFiles;
pub use filter::RemainingFilter;
pub use state::ScanState;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_query::internal::unknown_name;
use tamarack_table::{Column, Datum, Schema};
pub use transform::FilteredBatch;

use crate::DeltaTable;

/// A [`Scan`] in the making. Nothing is checked before [`build`](ScanBuilder::build).
#[derive(Clone, Debug)]
#[must_use]
pub struct ScanBuilder {
    table: DeltaTable,
    columns: Option<Vec<String>>,
    filter: String,
    arguments: Vec<Datum>,
}

impl ScanBuilder {
    pub(crate) fn new(table: DeltaTable) -> Self {
        Self { table, columns: None, filter: String::new(), arguments: Vec::new() }
    }

    /// Gives only these columns, in this order.
    pub fn columns(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { columns: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// Gives only the rows for which a filter is true. It is a query without the braces, and may
    /// name any of the table's columns.
    pub fn filter(self, filter: &str, arguments: &[Datum]) -> Self {
        Self { filter: filter.into(), arguments: arguments.into(), ..self }
    }

    /// Checks the columns and the filter. It reads no file.
    pub fn build(self) -> Result<Scan> {
        let known = || self.table.schema().columns().iter().map(Column::name);
        let place = |name: &String| {
            let unknown = || unknown_name("column", name, known());
            let found = known().position(|it| it == name);
            found.ok_or_else(|| Error::new(ErrorKind::InvalidArgument, unknown()))
        };
        let projection = match &self.columns {
            Some(names) => names.iter().map(place).collect::<Result<_>>()?,
            None => (0..known().count()).collect(),
        };
        let state = ScanState::new(&self.table, projection, &self.filter, &self.arguments)?;
        Ok(Scan { table: self.table, state })
    }
}

/// Some rows and columns of one version of a Delta table. It can be run any number of times.
///
/// [`records`](Scan::records) and [`batches`](Scan::batches) do all the work. To spread it over
/// threads or processes, hand out the [`files`](Scan::files) with the [`state`](Scan::state).
/// Rows come in no fixed order.
#[derive(Clone, Debug)]
pub struct Scan {
    table: DeltaTable,
    state: ScanState,
}

impl Scan {
    /// The columns of its records.
    pub fn schema(&self) -> &Schema {
        self.state.schema()
    }

    /// The columns of its batches.
    pub fn arrow_schema(&self) -> SchemaRef {
        self.state.arrow_schema()
    }

    /// The rows that pass the filter, as records.
    pub fn records(&self) -> Result<Records> {
        Ok(Records::new(self.batches()?, self.schema()))
    }

    /// The rows that pass the filter, as Arrow batches.
    pub fn batches(&self) -> Result<Batches> {
        Ok(Batches::of_files(&self.state, self.pruned_files()?))
    }

    /// The data files to read. It leaves out those whose partition values or statistics show that
    /// no row passes the filter.
    #[doc(alias = "getScanFiles")]
    pub fn files(&self) -> Result<ScanFiles> {
        self.pruned_files()?.with_data_changes()
    }

    fn pruned_files(&self) -> Result<ScanFiles> {
        ScanFiles::new(&self.table, &self.state, Pruning::Filter)
    }

    /// The part of the filter that rows of those files may still fail.
    #[doc(alias = "getRemainingFilter")]
    pub fn remaining_filter(&self) -> Option<&RemainingFilter> {
        self.state.remaining_filter()
    }

    /// All that reading one of the files needs.
    #[doc(alias = "getScanState")]
    pub fn state(&self) -> &ScanState {
        &self.state
    }
}
