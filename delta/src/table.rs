//! One version of a Delta table.

use std::fmt;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use delta_kernel::Snapshot;
use delta_kernel::table_features::Operation;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_table::internal::foreign_table;
use tamarack_table::{Schema, Table};
use tamarack_txn::Database;

use crate::errors::reading_log;
use crate::relation::Relation;
use crate::scan::ScanBuilder;
use crate::storage::{self, LOG_FOLDER, engine};
use crate::values;

/// One version of a Delta table. Later commits do not change what it shows.
///
/// It is shared between threads by cloning.
#[derive(Clone)]
pub struct DeltaTable {
    pub(crate) folder: Arc<Path>,
    pub(crate) snapshot: Arc<Snapshot>,
    schema: Schema,
}

impl DeltaTable {
    /// The latest version of the table at a path or a `file://` URL.
    ///
    /// It fails with [`NotFound`](ErrorKind::NotFound) if there is none, with
    /// [`Unsupported`](ErrorKind::Unsupported) for a feature or a type that cannot be read, and
    /// with [`Corrupt`](ErrorKind::Corrupt) for a damaged log. Damage that only a scan meets is
    /// reported then.
    pub fn open(location: impl AsRef<Path>) -> Result<Self> {
        Self::load(location.as_ref(), None)
    }

    /// As [`open`](Self::open), for the table as it was at a version.
    pub fn open_version(location: impl AsRef<Path>, version: u64) -> Result<Self> {
        Self::load(location.as_ref(), Some(version))
    }

    fn load(location: &Path, version: Option<u64>) -> Result<Self> {
        let folder = storage::folder_of(location)?;
        let snapshot = snapshot(&folder, version)?;
        let name = folder.file_stem().map_or("delta".into(), |stem| stem.to_string_lossy());
        let schema = values::schema_of(&name, snapshot.schema().fields())
            .map_err(|it| it.context(format_args!("cannot read {}", folder.display())))?;
        Ok(Self { folder: folder.into(), snapshot, schema })
    }

    /// Which version this is. The first is 0.
    pub fn version(&self) -> u64 {
        self.snapshot.version()
    }

    /// Its columns in Tamarack's types. It is named after the folder, and has no key.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// The columns by whose values its files are divided.
    pub fn partition_columns(&self) -> &[String] {
        self.snapshot.table_configuration().logical_partition_columns()
    }

    /// Whether a column has structs, maps or arrays that records show as JSON text.
    pub fn is_json(&self, column: &str) -> bool {
        self.snapshot.schema().field(column).is_some_and(|it| values::is_json(it.data_type()))
    }

    /// Begins a scan of every row and column.
    pub fn scan(&self) -> ScanBuilder {
        ScanBuilder::new(self.clone())
    }

    /// A read-only table that can be queried, and joined with those of `db`. Nothing is stored.
    ///
    /// A query reads only the columns that it needs, of the files that its filter may match.
    pub fn table(&self, db: &Database) -> Result<Table> {
        foreign_table(db, self.schema.clone(), Arc::new(Relation::new(self.clone())))
    }
}

impl fmt::Debug for DeltaTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = f.debug_struct("DeltaTable");
        shown.field("folder", &self.folder).field("version", &self.version()).finish()
    }
}

/// The table in `folder`, if it can be read.
pub(crate) fn snapshot(folder: &Path, version: Option<u64>) -> Result<Arc<Snapshot>> {
    check_log(folder, version)?;
    let root = storage::url_of(folder)?;
    reading_log(folder, || {
        let builder =
            version.into_iter().fold(Snapshot::builder_for(root), |it, at| it.at_version(at));
        let snapshot = builder.build(engine())?;
        snapshot.table_configuration().ensure_operation_supported(Operation::Scan)?;
        Ok(snapshot)
    })
}

/// Refuses what the kernel would pass over in silence, or explain badly.
fn check_log(folder: &Path, version: Option<u64>) -> Result<()> {
    let (log, shown) = (folder.join(LOG_FOLDER), folder.display());
    let not_found = |message| Err(Error::new(ErrorKind::NotFound, message));
    if !log.is_dir() {
        let why = if folder.exists() { "it has no folder _delta_log" } else { "it does not exist" };
        return not_found(format!("{shown} is not a Delta table: {why}"));
    }
    let (mut commits, mut checkpoints) = (Vec::<(u64, PathBuf)>::new(), Vec::new());
    for entry in fs::read_dir(&log).map_err(|cause| Error::io("list", &log, cause))? {
        let path = entry.map_err(|cause| Error::io("list", &log, cause))?.path();
        let name = path.file_name().and_then(|name| name.to_str()?.split_once('.'));
        match name.filter(|it| it.0.len() == 20).map(|it| (it.0.parse::<u64>(), it.1)) {
            Some((Ok(number), "json")) => commits.push((number, path)),
            Some((Ok(number), rest)) if rest.starts_with("checkpoint.") => checkpoints.push(number),
            _ => {}
        }
    }
    commits.sort();
    let all = || commits.iter().map(|it| it.0).chain(checkpoints.iter().copied());
    let Some(latest) = all().max() else {
        return not_found(format!("{shown} is not a Delta table: its _delta_log is empty"));
    };
    let wanted = version.unwrap_or(latest);
    if wanted > latest {
        return not_found(format!("{shown} has no version {wanted}; its latest is {latest}"));
    }
    let checkpoint = checkpoints.iter().copied().filter(|&it| it <= wanted).max();
    if let (None, Some(earliest)) = (checkpoint, checkpoints.iter().min())
        && all().min() != Some(0)
    {
        return not_found(format!(
            "{shown} no longer has version {wanted}; the earliest in its log is {earliest}"
        ));
    }
    for number in (checkpoint.unwrap_or(0)..=wanted).filter(|&it| Some(it) != checkpoint) {
        let Ok(place) = commits.binary_search_by_key(&number, |it| it.0) else {
            let detail = format!("{} is missing", storage::log_entry(folder, number).display());
            return Err(Error::corrupt(format_args!("the Delta table {shown}"), detail));
        };
        let path = &commits[place].1;
        let found = fs::metadata(path).map_err(|cause| Error::io("read", path, cause))?;
        if found.len() == 0 {
            return Err(Error::corrupt(path.display(), "it is empty"));
        }
    }
    Ok(())
}
