//! Rows, in the format that the user asks for.

use std::io;

use clap::ValueEnum;
use tamarack::{Column, DataType, Datum, Record};

use super::Sink;
use super::csv::Csv;
use super::jsonl::Jsonl;
use super::table::Table;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Format {
    Table,
    Csv,
    Jsonl,
}

impl Format {
    /// Begins to print rows on standard output.
    pub(crate) fn start(self, columns: &[&str]) -> io::Result<Box<dyn Rows>> {
        Style::from(self).start(Sink::stdout(), columns)
    }
}

/// A format, with the choices that CSV has.
#[derive(Clone, Copy)]
pub(crate) struct Style {
    pub(crate) format: Format,
    pub(crate) delimiter: u8,
    /// Formulas get no apostrophe.
    pub(crate) is_exact: bool,
}

impl From<Format> for Style {
    fn from(format: Format) -> Self {
        Self { format, delimiter: b',', is_exact: false }
    }
}

impl Style {
    fn start(self, out: Sink, columns: &[&str]) -> io::Result<Box<dyn Rows>> {
        Ok(match self.format {
            Format::Table => Box::new(Table::new(out, columns)),
            Format::Csv => Box::new(Csv::new(out, columns, self.delimiter, !self.is_exact)?),
            Format::Jsonl => Box::new(Jsonl::new(out, columns)),
        })
    }
}

/// Returns how many they were. A query that fails before its first row prints nothing.
pub(crate) fn write_records(
    columns: &[Column],
    mut records: impl Iterator<Item = tamarack::Result<Record>>,
    style: Style,
    out: Sink,
) -> anyhow::Result<u64> {
    let (mut next, mut count) = (records.next().transpose()?, 0);
    let mut rows = style.start(out, &columns.iter().map(Column::name).collect::<Vec<&str>>())?;
    while let Some(record) = next {
        let cells = record.iter().map(|(column, value)| Cell::Value(value, column.data_type()));
        rows.write(&cells.collect::<Vec<Cell<'_>>>())?;
        (next, count) = (records.next().transpose()?, count + 1);
    }
    Ok(rows.finish().map(|()| count)?)
}

#[derive(Clone, Copy)]
pub(crate) enum Cell<'a> {
    /// Text, as a rule, but it may be anything.
    Bytes(&'a [u8]),
    Count(u64),
    /// Of a table's column.
    Value(&'a Datum, DataType),
    /// From [`json_object`](super::json_object). The other formats show it as text.
    Json(&'a str),
    /// The column does not apply to this row.
    Absent,
}

/// Prints any number of rows in bounded memory.
pub(crate) trait Rows {
    /// Takes a cell for each column.
    fn write(&mut self, row: &[Cell<'_>]) -> io::Result<()>;

    /// Prints what it has, for rows that come slowly.
    fn flush(&mut self) -> io::Result<()>;

    fn finish(self: Box<Self>) -> io::Result<()>;
}
