//! Rows as a table for people to read.

use std::io::{self, Write};
use std::mem;

use comfy_table::{CellAlignment, ContentArrangement, presets};
use tamarack::Datum;

use super::rows::{Cell, Rows};
use super::{Sink, values};
use crate::quoting::{head, quote_if_needed};

/// Columns are sized to their cells, so a long result is a series of tables.
const ROWS_PER_TABLE: usize = 1000;
const CELL_BYTES: usize = 1000;

pub(super) struct Table {
    out: Sink,
    columns: Vec<String>,
    rows: Vec<Vec<comfy_table::Cell>>,
}

impl Table {
    pub(super) fn new(out: Sink, columns: &[&str]) -> Self {
        let columns = columns.iter().map(|name| shown(name.as_bytes())).collect();
        Self { out, columns, rows: Vec::new() }
    }

    fn print(&mut self) -> io::Result<()> {
        let mut table = comfy_table::Table::new();
        table
            .load_style(presets::UTF8_FULL_CONDENSED)
            .set_header(&self.columns)
            .add_rows(mem::take(&mut self.rows));
        // Serial lines and some containers report a width of 0.
        if table.width().is_some_and(|width| width > 0) {
            table.set_content_arrangement(ContentArrangement::Dynamic);
        }
        writeln!(self.out, "{table}")
    }
}

impl Rows for Table {
    fn write(&mut self, row: &[Cell<'_>]) -> io::Result<()> {
        if self.rows.len() == ROWS_PER_TABLE {
            self.print()?;
        }
        let cells = row.iter().map(|cell| match *cell {
            Cell::Bytes(bytes) => comfy_table::Cell::new(shown(bytes)),
            Cell::Json(json) => comfy_table::Cell::new(shown(json.as_bytes())),
            Cell::Absent => comfy_table::Cell::new(""),
            Cell::Count(count) => comfy_table::Cell::new(count).set_alignment(CellAlignment::Right),
            Cell::Value(value, data_type) => {
                let mut text = String::new();
                values::push_plain(&mut text, value, data_type);
                let cell = comfy_table::Cell::new(match value {
                    Datum::Null => "NULL".into(),
                    Datum::Text(_) if text == "NULL" => "\"NULL\"".into(),
                    _ => shown(text.as_bytes()),
                });
                if data_type.is_number() { cell.set_alignment(CellAlignment::Right) } else { cell }
            }
        });
        self.rows.push(cells.collect());
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        if !self.rows.is_empty() {
            self.print()?;
        }
        self.out.flush()
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.print()?;
        self.out.finish()
    }
}

fn shown(bytes: &[u8]) -> String {
    let start = head(bytes, CELL_BYTES);
    let text = quote_if_needed(start, &[]);
    if start.len() < bytes.len() {
        format!("{text}... ({} bytes)", bytes.len())
    } else {
        text.into()
    }
}
