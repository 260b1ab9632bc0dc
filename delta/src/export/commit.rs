//! The table that an export goes to, and its entry in that table's log.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use delta_kernel::Snapshot;
use delta_kernel::arrow::array::RecordBatch;
use delta_kernel::committer::FileSystemCommitter;
use delta_kernel::engine::arrow_data::ArrowEngineData;
use delta_kernel::schema::SchemaRef;
use delta_kernel::transaction::create_table::create_table;
use delta_kernel::transaction::data_layout::DataLayout;
use delta_kernel::transaction::{
    CommitResult, CreateTable, Transaction, UpdateTableOperation, WriteState,
};
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_table::Table;
use tamarack_txn::ReadAccess;

use super::litter::Litter;
use super::{Export, layout};
use crate::errors::{from_kernel, guarded, invalid};
use crate::storage::{self, LOG_FOLDER, engine};
use crate::table::snapshot;

const WRITER: &str = concat!("Tamarack/", env!("CARGO_PKG_VERSION"));
/// Of an append that other writers keep getting ahead of.
const MOST_ATTEMPTS: u32 = 100;

pub(super) struct Destination {
    folder: PathBuf,
    pub(super) schema: SchemaRef,
    pub(super) partition_columns: Vec<String>,
    pub(super) writing: Arc<WriteState>,
    kind: Kind,
}

enum Kind {
    New(Box<Transaction<CreateTable>>),
    Existing(Arc<Snapshot>),
}

impl Destination {
    pub(super) fn open<'t>(
        export: &Export,
        folder: &Path,
        txn: impl ReadAccess<'t>,
        table: &Table,
        litter: &mut Litter,
    ) -> Result<Self> {
        let is_empty = |path: &Path| fs::read_dir(path).is_ok_and(|mut it| it.next().is_none());
        let (log, partitions) = (folder.join(LOG_FOLDER), &export.partition_columns);
        let taken = match (log.is_dir() && !is_empty(&log), export.may_append) {
            (true, true) => return Self::existing(folder, partitions),
            (true, false) => "there is a Delta table already; append to it, or name another folder",
            _ if folder.exists() && !is_empty(folder) => {
                "it is neither a Delta table nor an empty folder"
            }
            _ => {
                let schema = Arc::new(layout::new_schema(txn, table)?);
                litter.create_folder(folder)?;
                return Self::new(folder, schema, partitions);
            }
        };
        Err(Error::new(ErrorKind::AlreadyExists, taken))
    }

    fn new(folder: &Path, schema: SchemaRef, partition_columns: &[String]) -> Result<Self> {
        let mut builder = create_table(storage::url_of(folder)?, Arc::clone(&schema), WRITER, true);
        if layout::needs_column_mapping(&schema) {
            builder = builder.with_table_properties([("delta.columnMapping.mode", "name")]);
        }
        if !partition_columns.is_empty() {
            builder = builder.with_data_layout(DataLayout::partitioned(partition_columns));
        }
        let txn = builder.build(engine(), Box::new(FileSystemCommitter::new())).map_err(invalid)?;
        Ok(Self {
            folder: folder.into(),
            schema,
            partition_columns: txn.logical_partition_columns().into(),
            writing: txn.write_state().map_err(invalid)?,
            kind: Kind::New(Box::new(txn)),
        })
    }

    fn existing(folder: &Path, asked: &[String]) -> Result<Self> {
        let snapshot = snapshot(folder, None)?;
        let txn = begin_append(&snapshot)?;
        let partition_columns = txn.logical_partition_columns();
        if !asked.is_empty() && asked != partition_columns {
            let message = format!("it is partitioned by {partition_columns:?}, not by {asked:?}");
            return Err(Error::new(ErrorKind::Schema, message));
        }
        Ok(Self {
            folder: folder.into(),
            schema: snapshot.schema(),
            partition_columns: partition_columns.into(),
            writing: txn.write_state().map_err(invalid)?,
            kind: Kind::Existing(snapshot),
        })
    }

    /// Returns the new version. `added` describes the data files.
    pub(super) fn commit(self, added: &[RecordBatch], litter: &mut Litter) -> Result<u64> {
        let folder = &self.folder;
        litter.create_folder(&folder.join(LOG_FOLDER))?;
        litter.sync()?;
        let first = match self.kind {
            Kind::Existing(snapshot) if added.is_empty() => return Ok(snapshot.version()),
            Kind::Existing(snapshot) => snapshot,
            Kind::New(txn) => {
                let lost =
                    || Error::new(ErrorKind::AlreadyExists, "another writer made a table there");
                return attempt(*txn, folder, 0, added, litter)?.ok_or_else(lost);
            }
        };
        let mut latest = Arc::clone(&first);
        for _ in 0..MOST_ATTEMPTS {
            let (txn, next) = (begin_append(&latest)?, latest.version() + 1);
            if let Some(version) = attempt(txn, folder, next, added, litter)? {
                return Ok(version);
            }
            latest = snapshot(folder, None)?;
            let (old, new) = (first.table_configuration(), latest.table_configuration());
            if old.metadata() != new.metadata() || old.protocol() != new.protocol() {
                let message = "another writer changed its schema or settings meanwhile";
                return Err(Error::new(ErrorKind::Schema, message));
            }
        }
        let message = format!("other writers came first {MOST_ATTEMPTS} times; try again");
        Err(Error::new(ErrorKind::InUse, message))
    }
}

fn begin_append(snapshot: &Arc<Snapshot>) -> Result<Transaction> {
    let builder = Arc::clone(snapshot).update_table(UpdateTableOperation::Write, WRITER, true);
    builder
        .with_blind_append()
        .build(engine(), Box::new(FileSystemCommitter::new()))
        .map_err(invalid)
}

/// `None` if another writer took that version.
fn attempt<S>(
    mut txn: Transaction<S>,
    folder: &Path,
    version: u64,
    added: &[RecordBatch],
    litter: &mut Litter,
) -> Result<Option<u64>> {
    added.iter().for_each(|file| txn.add_files(Box::new(ArrowEngineData::new(file.clone()))));
    let error = match guarded(|| txn.commit(engine())) {
        Ok(CommitResult::Committed(_)) => {
            litter.keep();
            return Ok(Some(version));
        }
        Ok(CommitResult::Conflicted(_)) => return Ok(None),
        Ok(CommitResult::Retryable(failed)) => failed.error,
        Err(error) => error,
    };
    let error = from_kernel(error, ErrorKind::Io);
    if storage::log_entry(folder, version).try_exists().is_ok_and(|exists| !exists) {
        return Err(error);
    }
    // The entry may be ours, and then it needs the files.
    litter.keep();
    let doubt = format_args!("version {version} may or may not have these rows");
    Err(error.escalate(ErrorKind::OutcomeUnknown, doubt))
}
