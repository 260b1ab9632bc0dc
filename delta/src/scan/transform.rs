//! From what a data file holds to what the table shows.

use std::iter::Peekable;
use std::sync::Arc;
use std::vec;

use delta_kernel::arrow::array::{ArrayRef, BooleanArray, RecordBatch};
use delta_kernel::arrow::compute::filter_record_batch;
use delta_kernel::engine::arrow_data::{ArrowEngineData, EngineDataArrowExt};
use delta_kernel::engine::arrow_expression::ArrowEvaluationHandler;
use delta_kernel::expressions::{Expression, ExpressionStructPatchBuilder, Scalar};
use delta_kernel::schema::SchemaRef;
use delta_kernel::{EvaluationHandler, KernelResult};
use tamarack_base::{Error, ErrorKind, Result};

use super::parquet::only_rows;
use super::{Batches, ScanFile, ScanState};
use crate::errors::{guarded, invalid, unreadable};

/// Rows of a table, of which some may be deleted.
#[derive(Clone, Debug)]
#[doc(alias = "FilteredColumnarBatch")]
pub struct FilteredBatch {
    data: RecordBatch,
    selection: Option<BooleanArray>,
}

impl FilteredBatch {
    /// The scan's columns, and after them any that only the remaining filter reads.
    pub fn data(&self) -> &RecordBatch {
        &self.data
    }

    /// For each row, whether it is in the table. With `None`, all are.
    pub fn selection(&self) -> Option<&BooleanArray> {
        self.selection.as_ref()
    }
}

impl ScanState {
    /// The rows of a file that pass the scan's filter: [`read_physical_data`], then
    /// [`transform_physical_data`], then [`select`].
    ///
    /// [`read_physical_data`]: Self::read_physical_data
    /// [`transform_physical_data`]: Self::transform_physical_data
    /// [`select`]: Self::select
    pub fn read(&self, file: &ScanFile) -> Result<Batches> {
        let logical = self.transform_physical_data(file, self.read_physical_data(file)?)?;
        let state = self.clone();
        let selected = logical.map(move |batch| state.select(&batch?));
        Ok(Batches::new(selected.filter(|it| !it.as_ref().is_ok_and(|it| it.num_rows() == 0))))
    }

    /// Gives a file's rows their logical names and partition columns, and marks those that are
    /// deleted. It does not apply the remaining filter.
    ///
    /// `physical` must have every row of the file, in order, with the columns and types of the
    /// [physical schema](Self::physical_schema). The result ends after an error.
    pub fn transform_physical_data<I: IntoIterator<Item = Result<RecordBatch>>>(
        &self,
        file: &ScanFile,
        physical: I,
    ) -> Result<impl Iterator<Item = Result<FilteredBatch>> + use<I>> {
        if file.table_root() != self.table_root() {
            let message = format!("{} is not a file of {}", file.path(), self.table_root());
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        let deleted = file.deletion_vector().map(|it| it.deleted_rows(&self.0.root, file.path()));
        let deleted = deleted.transpose()?.unwrap_or_default().into_iter().peekable();
        let mut going =
            Some(Transform { state: self.clone(), file: file.clone(), deleted, rows: 0 });
        let mut physical = physical.into_iter();
        Ok(std::iter::from_fn(move || {
            let mut transform = going.take()?;
            let Some(batch) = physical.next() else { return transform.finish().err().map(Err) };
            let logical = batch.and_then(|batch| transform.apply(&batch));
            going = logical.is_ok().then_some(transform);
            Some(logical)
        }))
    }

    /// The rows of a batch that are not deleted and pass the remaining filter, with just the
    /// scan's columns.
    pub fn select(&self, batch: &FilteredBatch) -> Result<RecordBatch> {
        let mut data = batch.data.clone();
        if let Some(selection) = &batch.selection {
            data = filter_record_batch(&data, selection).map_err(invalid)?;
        }
        let Some(filter) = self.remaining_filter() else { return Ok(data) };
        let shown: Vec<usize> = (0..self.schema().columns().len()).collect();
        let projected = data.project(&shown).map_err(invalid)?;
        filter_record_batch(&projected, &filter.evaluate(&data)?).map_err(invalid)
    }

    /// The file's value of the partition column at `place`, `rows` times.
    pub(super) fn partition_column(
        &self,
        file: &ScanFile,
        place: usize,
        rows: usize,
    ) -> Result<ArrayRef> {
        let (field, key) = (&self.0.fields[place], self.0.partition_keys[place].as_ref());
        let text = key.and_then(|key| file.partition_values().get(key)?.as_ref());
        let column = guarded(|| match text.zip(field.data_type().as_primitive_opt()) {
            Some((text, primitive)) => primitive.parse_scalar(text)?.to_array(rows),
            None => Scalar::Null(field.data_type().clone()).to_array(rows),
        });
        column.map_err(|error| {
            let name = format_args!("the log's value of {:?} for {}", field.name(), file.path());
            unreadable(name, error)
        })
    }
}

struct Transform {
    state: ScanState,
    file: ScanFile,
    deleted: Peekable<vec::IntoIter<u64>>,
    /// So far.
    rows: u64,
}

impl Transform {
    fn apply(&mut self, physical: &RecordBatch) -> Result<FilteredBatch> {
        let (state, count) = (&self.state.0, physical.num_rows());
        let names = physical.schema_ref().fields().iter().map(|field| field.name());
        if !names.eq(state.physical.field_names()) {
            let wanted: Vec<&String> = state.physical.field_names().collect();
            let message = format!("the physical data must have just the columns {wanted:?}");
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        let (mut stored, mut columns) = (physical.columns().iter(), Vec::new());
        for &place in &state.read {
            let column = match state.partition_keys[place] {
                Some(_) => self.state.partition_column(&self.file, place, count)?,
                None => Arc::clone(stored.next().expect("the names were compared")),
            };
            columns.push((state.fields[place].name(), column));
        }
        let data = guarded(|| match columns.is_empty() {
            true => only_rows(count),
            false => conformed(RecordBatch::try_from_iter(columns)?, &state.logical),
        });
        let data = data.map_err(|error| {
            invalid(error).context(format_args!("{} does not fit the table", self.file.path()))
        })?;

        let (start, mut selection) = (self.rows, None::<Vec<bool>>);
        self.rows += count as u64;
        while let Some(row) = self.deleted.next_if(|&row| row < self.rows) {
            selection.get_or_insert_with(|| vec![true; count])[(row - start) as usize] = false;
        }
        Ok(FilteredBatch { data, selection: selection.map(BooleanArray::from) })
    }

    fn finish(mut self) -> Result<()> {
        let (path, rows) = (self.file.path(), self.rows);
        if let Some(logged) = self.file.rows().filter(|&logged| logged != rows) {
            let message = format!("{path} has {logged} rows, but the physical data had {rows}");
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        let Some(row) = self.deleted.next() else { return Ok(()) };
        let detail = format_args!("it deletes row {row}, but there are only {rows}");
        Err(Error::corrupt(format_args!("the deletion vector of {path}"), detail))
    }
}

/// Checks the types of a batch's columns, and gives nested fields the names that `schema` has.
fn conformed(batch: RecordBatch, schema: &SchemaRef) -> KernelResult<RecordBatch> {
    let unchanged = Arc::new(Expression::struct_patch(ExpressionStructPatchBuilder::new())?);
    let evaluator = ArrowEvaluationHandler.new_expression_evaluator(
        Arc::clone(schema),
        unchanged,
        Arc::clone(schema).into(),
    )?;
    evaluator.evaluate(&ArrowEngineData::new(batch)).try_into_record_batch()
}
