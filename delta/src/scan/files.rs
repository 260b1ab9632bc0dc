//! Listing the files of a scan.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::{fmt, vec};

use delta_kernel::KernelError;
use delta_kernel::KernelResult;
use delta_kernel::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StructArray};
use delta_kernel::arrow::datatypes::{Int32Type, Int64Type};
use delta_kernel::engine::arrow_data::EngineDataArrowExt;
use delta_kernel::scan::ScanMetadata;
use delta_kernel::scan::state::Stats;
use delta_kernel::schema::{DataType, StructField, StructType};
use tamarack_base::Result;
use tamarack_query::internal::{Env, Expr};
use tamarack_table::Datum;

use super::{DeletionVector, ScanFile, ScanState, skipping};
use crate::DeltaTable;
use crate::errors::reading_log;
use crate::storage::engine;
use crate::values::value_at;

/// What decides which files are left out.
pub(crate) enum Pruning {
    /// The scan's own filter.
    Filter,
    /// Terms that the caller will test on each row, and so report any error of.
    Hints(Vec<Expr>),
}

type Replay = Box<dyn Iterator<Item = KernelResult<ScanMetadata>> + Send>;

/// The files of a [`Scan`](super::Scan). It ends after an error.
#[must_use = "an iterator reads nothing until it is used"]
pub struct ScanFiles {
    table: DeltaTable,
    state: ScanState,
    replay: Option<Replay>,
    found: vec::IntoIter<ScanFile>,
    partition_terms: Vec<Expr>,
    is_exact: bool,
    /// By path. Reading rows does not need it, and leaves it empty.
    data_changes: HashMap<String, bool>,
}

impl ScanFiles {
    pub(crate) fn new(table: &DeltaTable, state: &ScanState, pruning: Pruning) -> Result<Self> {
        let is_exact = matches!(pruning, Pruning::Filter);
        let (terms, partition_terms) = match pruning {
            Pruning::Filter => (
                state.remaining_filter().map_or(Vec::new(), |it| it.terms().into()),
                state.0.partition_terms.clone(),
            ),
            Pruning::Hints(hints) => {
                let is_stored = |place: usize| state.0.partition_keys[place].is_none();
                hints.into_iter().partition(|term| term.reads(is_stored))
            }
        };
        let predicate = skipping::predicate(&state.0, &terms).map(Arc::new);
        let replay = reading_log(&table.folder, || {
            let builder = Arc::clone(&table.snapshot).scan_builder().without_row_transforms();
            let scan = builder.with_predicate(predicate).build()?;
            Ok(Box::new(scan.scan_metadata(engine())?) as Replay)
        })?;
        Ok(Self {
            table: table.clone(),
            state: state.clone(),
            replay: Some(replay),
            found: Vec::new().into_iter(),
            partition_terms,
            is_exact,
            data_changes: HashMap::new(),
        })
    }

    /// The kernel's replay drops that one field, so the log is read once more for it.
    pub(super) fn with_data_changes(mut self) -> Result<Self> {
        reading_log(&self.table.folder, || {
            let add = StructType::try_new([
                StructField::nullable("path", DataType::STRING),
                StructField::nullable("dataChange", DataType::BOOLEAN),
            ])?;
            let schema = Arc::new(StructType::try_new([StructField::nullable("add", add)])?);
            for batch in self.table.snapshot.log_segment().read_actions(engine(), schema)? {
                let actions = StructArray::from(batch?.actions.try_into_record_batch()?);
                let adds = child(&actions, "add")?.as_struct();
                let paths = child(adds, "path")?.as_string::<i32>();
                for (path, change) in paths.iter().zip(child(adds, "dataChange")?.as_boolean()) {
                    if let Some((path, change)) = path.zip(change) {
                        // The newest comes first.
                        self.data_changes.entry(path.into()).or_insert(change);
                    }
                }
            }
            Ok(())
        })?;
        Ok(self)
    }

    fn advance(&mut self) -> Result<Option<ScanFile>> {
        loop {
            while let Some(mut file) = self.found.next() {
                if self.is_in_partition(&file)? {
                    file.data_change = self.data_changes.remove(&file.path).unwrap_or(true);
                    return Ok(Some(file));
                }
            }
            let found = reading_log(&self.table.folder, || {
                let Some(batch) = self.replay.as_mut().and_then(Iterator::next) else {
                    return Ok(None);
                };
                let batch = batch?.scan_files.apply_selection_vector()?.try_into_record_batch()?;
                files_of(batch, self.state.table_root()).map(Some)
            });
            let Some(found) = found? else { return Ok(None) };
            self.found = found.into_iter();
        }
    }

    fn is_in_partition(&self, file: &ScanFile) -> Result<bool> {
        if self.partition_terms.is_empty() {
            return Ok(true);
        }
        let columns = self.state.0.table.columns();
        let mut slots = vec![Datum::Null; columns.len()];
        for (place, slot) in slots.iter_mut().enumerate() {
            if self.partition_terms.iter().any(|term| term.reads(|it| it == place)) {
                *slot =
                    value_at(&self.state.partition_column(file, place, 1)?, 0, &columns[place])?;
            }
        }
        let passes = Expr::all_true(&self.partition_terms, Env { slots: &slots, arguments: &[] });
        if self.is_exact { passes } else { Ok(passes.unwrap_or(true)) }
    }
}

impl Iterator for ScanFiles {
    type Item = Result<ScanFile>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.advance().transpose();
        if !matches!(next, Some(Ok(_))) {
            (self.replay, self.found) = (None, Vec::new().into_iter());
        }
        next
    }
}

impl fmt::Debug for ScanFiles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ScanFiles").field(&self.state).finish()
    }
}

fn child<'a>(parent: &'a StructArray, name: &str) -> KernelResult<&'a ArrayRef> {
    parent.column_by_name(name).ok_or_else(|| KernelError::missing_column(name))
}

/// `batch` has the kernel's schema of scan rows.
fn files_of(batch: RecordBatch, table_root: &str) -> KernelResult<Vec<ScanFile>> {
    let rows = StructArray::from(batch);
    let constants = child(&rows, "fileConstantValues")?.as_struct();
    let vectors = child(&rows, "deletionVector")?.as_struct();
    let file = |row: usize| {
        let text = |of, name| KernelResult::<_>::Ok(child(of, name)?.as_string::<i32>().value(row));
        let long = |of, name| {
            KernelResult::<_>::Ok(child(of, name)?.as_primitive::<Int64Type>().value(row))
        };
        let int = |name| {
            let column = child(vectors, name)?.as_primitive::<Int32Type>();
            KernelResult::<_>::Ok(column.is_valid(row).then(|| column.value(row)))
        };
        let vector = || {
            KernelResult::<_>::Ok(DeletionVector {
                storage_type: text(vectors, "storageType")?.into(),
                path_or_inline_dv: text(vectors, "pathOrInlineDv")?.into(),
                offset: int("offset")?,
                size_in_bytes: int("sizeInBytes")?.unwrap_or_default(),
                cardinality: long(vectors, "cardinality")?,
            })
        };
        let has_vector = vectors.is_valid(row) && child(vectors, "storageType")?.is_valid(row);
        let path = text(&rows, "path")?;
        let size = u64::try_from(long(&rows, "size")?)
            .map_err(|_| KernelError::generic(format!("{path} has a negative size")))?;
        Ok(ScanFile {
            table_root: table_root.into(),
            path: path.into(),
            partition_values: map_at(child(constants, "partitionValues")?, row),
            size,
            modification_time: long(&rows, "modificationTime")?,
            data_change: true,
            deletion_vector: has_vector.then(vector).transpose()?,
            tags: map_at(child(constants, "tags")?, row),
            rows: serde_json::from_str(text(&rows, "stats")?).ok().map(|it: Stats| it.num_records),
        })
    };
    (0..rows.len()).map(file).collect()
}

fn map_at(maps: &ArrayRef, row: usize) -> BTreeMap<String, Option<String>> {
    if maps.is_null(row) {
        return BTreeMap::new();
    }
    let pairs = maps.as_map().value(row);
    let [keys, values] = [0, 1].map(|side| pairs.column(side).as_string::<i32>());
    keys.iter().zip(values).filter_map(|it| Some((it.0?.into(), it.1.map(Into::into)))).collect()
}
