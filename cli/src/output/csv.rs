//! Rows as CSV that a spreadsheet can open without running any of it, and that imports as it was.

use std::io::{self, Write};

use tamarack::Datum;

use super::rows::{Cell, Rows};
use super::{Sink, values};
use crate::import::reads_as_text;
use crate::quoting::{needs_apostrophe, quote_if_needed};

/// The `csv` crate cannot be told to quote one cell, which is how `""` differs from null.
pub(super) struct Csv {
    out: Sink,
    delimiter: u8,
    guards_formulas: bool,
    text: String,
}

impl Csv {
    pub(super) fn new(
        out: Sink,
        columns: &[&str],
        delimiter: u8,
        guards_formulas: bool,
    ) -> io::Result<Self> {
        let mut csv = Self { out, delimiter, guards_formulas, text: String::new() };
        for (place, name) in columns.iter().enumerate() {
            csv.out.write_all(&[delimiter][..place.min(1)])?;
            csv.write_text(name, false)?;
        }
        csv.out.write_all(b"\n").map(|()| csv)
    }

    fn write_text(&mut self, text: &str, is_quoted: bool) -> io::Result<()> {
        // On a terminal, a carriage return would let a cell overwrite its neighbours.
        let text = if self.out.is_terminal() {
            quote_if_needed(text.as_bytes(), &['\t', '\n'])
        } else {
            text.into()
        };
        let guard = if self.guards_formulas && needs_apostrophe(&text) { "'" } else { "" };
        self.write_cell(guard, &text, is_quoted)
    }

    fn write_cell(&mut self, guard: &str, text: &str, is_quoted: bool) -> io::Result<()> {
        let is_special = |byte: u8| matches!(byte, b'"' | b'\n' | b'\r') | (byte == self.delimiter);
        match is_quoted || text.bytes().fold(false, |any, byte| any | is_special(byte)) {
            true => write!(self.out, "\"{guard}{}\"", text.replace('"', "\"\"")),
            false => self
                .out
                .write_all(guard.as_bytes())
                .and_then(|()| self.out.write_all(text.as_bytes())),
        }
    }
}

impl Rows for Csv {
    fn write(&mut self, row: &[Cell<'_>]) -> io::Result<()> {
        for (place, cell) in row.iter().enumerate() {
            self.out.write_all(&[self.delimiter][..place.min(1)])?;
            match *cell {
                Cell::Count(count) => write!(self.out, "{count}")?,
                Cell::Bytes(bytes) => {
                    self.write_text(&quote_if_needed(bytes, &['\t', '\n', '\r']), false)?
                }
                Cell::Json(json) => self.write_text(json, false)?,
                Cell::Value(Datum::Null, _) | Cell::Absent => {}
                Cell::Value(Datum::Text(text), _) => {
                    // With no other column, nothing else would show that these part no cells.
                    let looks_parted = row.len() == 1 && text.contains([',', ';', '|', '\t']);
                    self.write_text(text, looks_parted || !reads_as_text(text))?;
                }
                Cell::Value(value, data_type) => {
                    let mut text = std::mem::take(&mut self.text);
                    text.clear();
                    values::push_plain(&mut text, value, data_type);
                    self.write_cell("", &text, matches!(value, Datum::Bytes(_)))?;
                    self.text = text;
                }
            }
        }
        self.out.write_all(b"\n")
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        self.out.finish()
    }
}
