//! Writing a table's rows to a Delta table. Data files come first, and one log entry publishes them.

mod commit;
mod data_file;
mod files;
mod layout;
mod litter;

use std::path::{Path, PathBuf};

use tamarack_base::Result;
use tamarack_table::{RowType, Table};
use tamarack_txn::ReadAccess;

use self::commit::Destination;
use self::files::Files;
use crate::storage;

/// Where and how to write a Delta table.
///
/// Readers see all of an export or none of it, and one that fails removes the files that it wrote.
/// A value that its Delta type cannot hold exactly fails it with
/// [`Conversion`](tamarack_base::ErrorKind::Conversion).
#[derive(Clone, Debug)]
#[must_use]
pub struct Export {
    location: PathBuf,
    may_append: bool,
    partition_columns: Vec<String>,
    rows_per_file: u64,
}

impl Export {
    /// To a new table at a path or a `file://` URL, where there must be nothing or an empty folder.
    pub fn to(location: impl AsRef<Path>) -> Self {
        Self {
            location: location.as_ref().into(),
            may_append: false,
            partition_columns: Vec::new(),
            rows_per_file: u64::MAX,
        }
    }

    /// Sets whether to add to a Delta table that is there already. Columns then go by name, and
    /// any that the rows lack are null.
    pub fn append(self, may_append: bool) -> Self {
        Self { may_append, ..self }
    }

    /// Divides a new table's files by the values of these columns. An append follows the table's
    /// own partitions, and fails if others are given.
    pub fn partition_by(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { partition_columns: columns.into_iter().map(Into::into).collect(), ..self }
    }

    /// Ends each data file at this many rows, or at 1 if it is 0. Files also end at about 128 MiB.
    pub fn rows_per_file(self, rows: u64) -> Self {
        Self { rows_per_file: rows.max(1), ..self }
    }

    /// Writes every row of a table or a view, from one snapshot. For the result of a query, give it
    /// what [`derive`](Table::derive) makes.
    pub fn write<R: RowType>(&self, table: &Table<R>) -> Result<Exported> {
        self.write_from(&table.database().begin_read(), table)
    }

    /// The same through a snapshot or a transaction, so that several exports can show one state.
    /// Columns of decimals are read twice for a new table, first to find their scales.
    pub fn write_from<'t, R: RowType>(
        &self,
        txn: impl ReadAccess<'t>,
        table: &Table<R>,
    ) -> Result<Exported> {
        let (folder, table) = (storage::folder_of(&self.location)?, table.records());
        let write = || -> Result<Exported> {
            let mut litter = litter::Litter::default();
            let destination = Destination::open(self, &folder, txn, &table, &mut litter)?;
            let records = table.project(txn, "", &[])?;
            let mut files =
                Files::new(&destination, records.schema(), self.rows_per_file, &mut litter)?;
            let mut rows = 0;
            for record in records {
                files.push(record?.iter().map(|it| it.1.clone()).collect())?;
                rows += 1;
            }
            let added = files.finish()?;
            let version = destination.commit(&added, &mut litter)?;
            Ok(Exported { version, rows, files: added.len() as u64 })
        };
        write().map_err(|it| it.context(format_args!("cannot export to {}", folder.display())))
    }
}

/// What an [`Export`] wrote.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exported {
    version: u64,
    rows: u64,
    files: u64,
}

impl Exported {
    /// The version of the Delta table that it made. A new table's is 0. An append of no rows makes
    /// none, and gives the version that it found.
    pub fn version(&self) -> u64 {
        self.version
    }

    /// How many rows it wrote.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// How many data files it wrote.
    pub fn files(&self) -> u64 {
        self.files
    }
}
