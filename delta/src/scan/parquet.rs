//! Reading a data file, a page at a time and on the caller's thread.
//!
//! The kernel's engine would hold whole row groups, and decode every file on its one thread.

use std::fs::File;
use std::io;
use std::sync::Arc;

use delta_kernel::KernelResult;
use delta_kernel::arrow::array::{RecordBatch, RecordBatchOptions};
use delta_kernel::arrow::datatypes::{DataType, FieldRef, Fields, Schema, TimeUnit};
use delta_kernel::engine::arrow_utils::{fixup_parquet_read, parquet_read_plan};
use delta_kernel::engine::reader_options;
use delta_kernel::parquet::arrow::ProjectionMask;
use delta_kernel::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ParquetRecordBatchReaderBuilder,
};
use delta_kernel::parquet::basic::Type;
use delta_kernel::schema::StructType;
use tamarack_base::{Error, ErrorKind, Result};

use super::{Batches, ScanFile, ScanState};
use crate::errors::{guarded, unreadable};

const BATCH_ROWS: u64 = 2048;
/// Batches of wide rows are shorter, to come to about this.
const BATCH_BYTES: u64 = 4 << 20;

type Decoder = Box<dyn Iterator<Item = KernelResult<RecordBatch>> + Send>;

impl ScanState {
    /// Every row of a data file, in order, with the [physical schema](Self::physical_schema).
    ///
    /// It fails with [`Corrupt`](ErrorKind::Corrupt) if the file is missing, or is not as the log
    /// describes it.
    pub fn read_physical_data(&self, file: &ScanFile) -> Result<Batches> {
        let path = file.local_path()?;
        let name = path.display().to_string();
        let opened = File::open(&path).and_then(|it| Ok((it.metadata()?.len(), it)));
        let (size, opened) = opened.map_err(|cause| match cause.kind() {
            io::ErrorKind::NotFound => {
                let message = format!(
                    "the data file {name} is missing, and version {} of its Delta table needs it",
                    self.version()
                );
                Error::new(ErrorKind::Corrupt, message)
            }
            _ => Error::io("open", &path, cause),
        })?;
        let (rows, mut decoder) = guarded(|| decoder(opened, Arc::clone(&self.0.physical)))
            .map_err(|error| match size == file.size() {
                true => unreadable(&name, error),
                false => differs(&name, size, "bytes, but the log", file.size()),
            })?;
        if let Some(logged) = file.rows().filter(|&logged| logged != rows) {
            return Err(differs(&name, rows, "rows, but the log", logged));
        }
        let mut read = 0;
        Ok(Batches::new(std::iter::from_fn(move || match guarded(|| decoder.next().transpose()) {
            Ok(Some(batch)) => {
                read += batch.num_rows() as u64;
                Some(Ok(batch))
            }
            Ok(None) if read == rows => None,
            Ok(None) => Some(Err(differs(&name, read, "rows, but its footer", rows))),
            Err(error) => Some(Err(unreadable(&name, error))),
        })))
    }
}

fn differs(name: &str, found: u64, what: &str, expected: u64) -> Error {
    Error::corrupt(name, format_args!("it has {found} {what} says {expected}"))
}

/// With the number of rows that the footer gives.
fn decoder(file: File, schema: Arc<StructType>) -> KernelResult<(u64, Decoder)> {
    let metadata = with_wide_int96(ArrowReaderMetadata::load(&file, reader_options())?)?;
    let rows = u64::try_from(metadata.metadata().file_metadata().num_rows()).unwrap_or(0);
    let sizes = metadata.metadata().row_groups().iter().map(|it| it.total_byte_size().max(0));
    let row_bytes = sizes.fold(0, i64::saturating_add) as u64 / rows.max(1);
    let (order, mask) = parquet_read_plan(&schema, &metadata)?;

    let reader = ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata)
        .with_projection(mask.unwrap_or_else(ProjectionMask::all))
        .with_batch_size((BATCH_BYTES / row_bytes.max(1)).clamp(1, BATCH_ROWS) as usize)
        .build()?;
    let batches = reader.map(move |batch| match batch? {
        batch if schema.num_fields() == 0 => only_rows(batch.num_rows()),
        batch => fixup_parquet_read(batch, &order, None, None, Some(&schema)).map(Into::into),
    });
    Ok((rows, Box::new(batches)))
}

/// A batch with no columns.
pub(super) fn only_rows(count: usize) -> KernelResult<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(count));
    Ok(RecordBatch::try_new_with_options(Arc::new(Schema::empty()), Vec::new(), &options)?)
}

/// INT96 is read as nanoseconds unless told, and those wrap around outside the years 1677 to 2262.
fn with_wide_int96(metadata: ArrowReaderMetadata) -> KernelResult<ArrowReaderMetadata> {
    let leaves = metadata.parquet_schema().columns();
    let mut is_int96 = leaves.iter().map(|leaf| leaf.physical_type() == Type::INT96);
    if !is_int96.clone().any(|it| it) {
        return Ok(metadata);
    }
    let fields: Fields =
        metadata.schema().fields().iter().map(|it| widened(it, &mut is_int96)).collect();
    let options = reader_options().with_schema(Arc::new(Schema::new(fields)));
    Ok(ArrowReaderMetadata::try_new(Arc::clone(metadata.metadata()), options)?)
}

fn widened(field: &FieldRef, is_int96: &mut dyn Iterator<Item = bool>) -> FieldRef {
    let data_type = match field.data_type() {
        DataType::Struct(fields) => {
            DataType::Struct(fields.iter().map(|it| widened(it, is_int96)).collect())
        }
        DataType::List(item) => DataType::List(widened(item, is_int96)),
        DataType::Map(pair, is_sorted) => DataType::Map(widened(pair, is_int96), *is_sorted),
        _ if is_int96.next() == Some(true) => DataType::Timestamp(TimeUnit::Microsecond, None),
        other => other.clone(),
    };
    Arc::new(field.as_ref().clone().with_data_type(data_type))
}
