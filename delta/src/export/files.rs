//! Writing rows to data files, one for each partition at a time, in bounded memory.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use delta_kernel::arrow::array::RecordBatch;
use delta_kernel::arrow::datatypes::SchemaRef;
use delta_kernel::expressions::Scalar;
use delta_kernel::schema::StructField;
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_table::{Datum, Schema};

use super::commit::Destination;
use super::data_file::DataFile;
use super::layout::match_columns;
use super::litter::Litter;
use crate::errors::invalid;
use crate::values::{array_of, scalar_of};

/// Rows wait until they take this much, and are then encoded together.
const WAITING_BYTES: usize = 8 << 20;
/// What the unfinished row groups of all open files may take.
const ENCODED_BYTES: usize = 32 << 20;
const FILE_BYTES: usize = 128 << 20;
const OPEN_FILES: usize = 64;

/// The values of a row's partition columns.
type Partition = Vec<Datum>;

pub(super) struct Files<'a> {
    destination: &'a Destination,
    litter: &'a mut Litter,
    rows_per_file: u64,
    /// Each column of the Delta table with its place in a row, if it has one.
    partition_columns: Vec<(&'a StructField, Option<usize>)>,
    data_columns: Vec<(&'a StructField, Option<usize>)>,
    waiting: BTreeMap<Partition, Vec<Vec<Datum>>>,
    waiting_bytes: usize,
    open: BTreeMap<Partition, DataFile>,
    added: Vec<RecordBatch>,
}

impl<'a> Files<'a> {
    pub(super) fn new(
        destination: &'a Destination,
        source: &Schema,
        rows_per_file: u64,
        litter: &'a mut Litter,
    ) -> Result<Self> {
        let columns = destination.schema.fields().zip(match_columns(source, &destination.schema)?);
        let (partition_columns, data_columns) =
            columns.partition(|it| destination.partition_columns.contains(it.0.name()));
        Ok(Self {
            destination,
            litter,
            rows_per_file,
            partition_columns,
            data_columns,
            waiting: BTreeMap::new(),
            waiting_bytes: 0,
            open: BTreeMap::new(),
            added: Vec::new(),
        })
    }

    pub(super) fn push(&mut self, row: Vec<Datum>) -> Result<()> {
        let mut partition = Vec::new();
        for &(field, place) in &self.partition_columns {
            let value = cell(&row, field, place)?;
            // The two zeros are equal, and would share a partition.
            if matches!(value, Datum::Float(it) if *it == 0.0 && it.is_sign_negative()) {
                return Err(refusal(field, "-0.0 cannot be a partition value"));
            }
            partition.push(value.clone());
        }
        self.waiting_bytes += row.iter().chain(&partition).map(Datum::memory).sum::<usize>();
        self.waiting.entry(partition).or_default().push(row);
        if self.waiting_bytes >= WAITING_BYTES { self.encode() } else { Ok(()) }
    }

    /// Returns what the log is to say of each file.
    pub(super) fn finish(mut self) -> Result<Vec<RecordBatch>> {
        self.encode()?;
        while let Some((_, file)) = self.open.pop_first() {
            self.added.push(file.close()?);
        }
        Ok(self.added)
    }

    fn encode(&mut self) -> Result<()> {
        self.waiting_bytes = 0;
        while let Some((partition, rows)) = self.waiting.pop_first() {
            let mut rest = &rows[..];
            while !rest.is_empty() {
                let mut file = self.file_for(&partition)?;
                let count = (self.rows_per_file - file.rows).min(rest.len() as u64) as usize;
                file.write(self.batch_of(&rest[..count], &file.logical)?)?;
                rest = &rest[count..];
                if file.rows == self.rows_per_file || file.writer.bytes_written() >= FILE_BYTES {
                    self.added.push(file.close()?);
                } else {
                    self.open.insert(partition.clone(), file);
                }
            }
            if self.open.values().map(|it| it.writer.memory_size()).sum::<usize>() > ENCODED_BYTES {
                self.open.values_mut().try_for_each(DataFile::end_row_group)?;
            }
        }
        Ok(())
    }

    /// Takes it out of those that are open.
    fn file_for(&mut self, partition: &Partition) -> Result<DataFile> {
        if let Some(file) = self.open.remove(partition) {
            return Ok(file);
        }
        // Partitions are written in order, so the last is the one that is needed latest.
        if let Some((_, file)) =
            (self.open.len() >= OPEN_FILES).then(|| self.open.pop_last()).flatten()
        {
            self.added.push(file.close()?);
        }
        let mut builder = self.destination.writing.write_context_builder();
        if !partition.is_empty() {
            let columns = self.partition_columns.iter().map(|it| it.0).zip(partition);
            let values = columns.map(|it| Ok((it.0.name().clone(), partition_value(it.0, it.1)?)));
            builder = builder.with_partition_values(values.collect::<Result<HashMap<_, _>>>()?);
        }
        DataFile::create(builder.build().map_err(invalid)?, self.litter)
    }

    fn batch_of(&self, rows: &[Vec<Datum>], schema: &SchemaRef) -> Result<RecordBatch> {
        let mut arrays = Vec::new();
        for (&(field, place), arrow) in self.data_columns.iter().zip(schema.fields()) {
            let values = rows.iter().map(|row| cell(row, field, place));
            let array = array_of(&values.collect::<Result<Vec<&Datum>>>()?, arrow.data_type());
            arrays.push(
                array.map_err(|it| it.context(format_args!("in column {:?}", field.name())))?,
            );
        }
        RecordBatch::try_new(Arc::clone(schema), arrays).map_err(invalid)
    }
}

fn refusal(field: &StructField, why: &str) -> Error {
    Error::new(ErrorKind::Conversion, format!("in column {:?}: {why}", field.name()))
}

fn cell<'r>(row: &'r [Datum], field: &StructField, place: Option<usize>) -> Result<&'r Datum> {
    match place.map_or(&Datum::Null, |place| &row[place]) {
        Datum::Null if !field.is_nullable() => {
            Err(refusal(field, "the Delta table allows no null"))
        }
        value => Ok(value),
    }
}

fn partition_value(field: &StructField, value: &Datum) -> Result<Scalar> {
    let misfit = || format!("{} does not fit Delta's {}", value.abridged(), field.data_type());
    match scalar_of(value, field.data_type()).ok_or_else(|| refusal(field, &misfit()))? {
        scalar if scalar == Scalar::from("") || scalar == Scalar::Binary(Vec::new()) => {
            Err(refusal(field, "an empty partition value would be read as null"))
        }
        scalar => Ok(scalar),
    }
}
