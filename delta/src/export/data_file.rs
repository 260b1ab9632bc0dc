//! One Parquet file that is being written, and its statistics.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;

use delta_kernel::arrow::array::RecordBatch;
use delta_kernel::arrow::datatypes::{Schema as ArrowSchema, SchemaRef};
use delta_kernel::engine::arrow_conversion::TryIntoArrow;
use delta_kernel::engine::arrow_data::{ArrowEngineData, EngineDataArrowExt};
use delta_kernel::engine::writer_options;
use delta_kernel::parquet::arrow::ArrowWriter;
use delta_kernel::parquet::basic::Compression;
use delta_kernel::parquet::file::properties::WriterProperties;
use delta_kernel::transaction::BoundWriteContext;
use delta_kernel::{FileMeta, KernelError, KernelResult};
use delta_kernel_default_engine::build_add_file_metadata;
use delta_kernel_default_engine::parquet::DataFileMetadata;
use delta_kernel_default_engine::stats::FileStatsAccumulator;
use tamarack_base::{ErrorKind, Result};
use tamarack_table::{Timestamp, Uuid};
use url::Url;

use super::litter::Litter;
use crate::errors::{from_kernel, invalid};
use crate::storage::{engine, path_of};

pub(super) struct DataFile {
    context: BoundWriteContext,
    url: Url,
    path: PathBuf,
    pub(super) logical: SchemaRef,
    pub(super) writer: ArrowWriter<File>,
    statistics: FileStatsAccumulator,
    pub(super) rows: u64,
}

impl DataFile {
    pub(super) fn create(context: BoundWriteContext, litter: &mut Litter) -> Result<Self> {
        let name = format!("part-{}.snappy.parquet", Uuid::new_v4());
        let url = context.write_dir().join(&name).map_err(invalid)?;
        let path = path_of(&url)?;
        let logical: ArrowSchema =
            (&**context.logical_data_schema()).try_into_arrow().map_err(invalid)?;
        let logical = Arc::new(logical);
        let physical =
            to_physical(&context, RecordBatch::new_empty(Arc::clone(&logical))).map_err(invalid)?;
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        let options = writer_options().with_properties(properties);
        let writer = ArrowWriter::try_new_with_options(
            litter.create_file(&path)?,
            physical.schema(),
            options,
        );
        let statistics =
            FileStatsAccumulator::new(context.stats_columns(), context.physical_data_schema());
        Ok(Self {
            context,
            url,
            path,
            logical,
            writer: writer.map_err(invalid)?,
            statistics,
            rows: 0,
        })
    }

    /// Names the file in an error of `work`.
    fn writing<T>(&mut self, work: impl FnOnce(&mut Self) -> KernelResult<T>) -> Result<T> {
        work(self).map_err(|error| {
            from_kernel(error, ErrorKind::Io)
                .context(format_args!("cannot write {}", self.path.display()))
        })
    }

    pub(super) fn write(&mut self, batch: RecordBatch) -> Result<()> {
        self.rows += batch.num_rows() as u64;
        self.writing(|file| {
            let physical = to_physical(&file.context, batch)?;
            file.statistics.merge(&physical)?;
            Ok(file.writer.write(&physical)?)
        })
    }

    pub(super) fn end_row_group(&mut self) -> Result<()> {
        self.writing(|file| Ok(file.writer.flush()?))
    }

    pub(super) fn close(mut self) -> Result<RecordBatch> {
        let size = self.writing(|file| {
            file.writer.finish()?;
            file.writer.inner().sync_all()?;
            Ok(file.writer.inner().metadata()?.len())
        })?;
        let describe = || {
            let statistics = self.statistics.finish()?;
            let statistics =
                statistics.ok_or_else(|| KernelError::generic("a file has no rows"))?;
            let file = FileMeta::new(self.url, Timestamp::now().as_millisecond(), size);
            build_add_file_metadata(DataFileMetadata::new(file, statistics), &self.context)
                .try_into_record_batch()
        };
        describe().map_err(invalid)
    }
}

fn to_physical(context: &BoundWriteContext, batch: RecordBatch) -> KernelResult<RecordBatch> {
    let evaluator = engine().evaluation_handler().new_expression_evaluator(
        Arc::clone(context.logical_data_schema()),
        context.logical_to_physical(),
        Arc::clone(context.physical_data_schema()).into(),
    )?;
    evaluator.evaluate(&ArrowEngineData::new(batch)).try_into_record_batch()
}
