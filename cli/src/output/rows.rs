//! Rows, in the format that the user asks for.

use std::io;

use clap::ValueEnum;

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
        Ok(match self {
            Self::Table => Box::new(Table::new(columns)),
            Self::Csv => Box::new(Csv::new(columns)?),
            Self::Jsonl => Box::new(Jsonl::new(columns)),
        })
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Cell<'a> {
    /// Text, as a rule, but it may be anything.
    Bytes(&'a [u8]),
    Count(u64),
}

/// Prints any number of rows in bounded memory.
pub(crate) trait Rows {
    /// Takes a cell for each column.
    fn write(&mut self, row: &[Cell<'_>]) -> io::Result<()>;

    fn finish(self: Box<Self>) -> io::Result<()>;
}
