//! Rows as JSON Lines.

use std::fmt::Write as _;
use std::io::{self, Write};

use tamarack::Datum;

use super::rows::{Cell, Rows};
use super::{Sink, values};
use crate::quoting::is_hidden;

pub(super) struct Jsonl {
    out: Sink,
    /// Each in JSON, with what comes before it and its colon.
    columns: Vec<String>,
    line: String,
}

impl Jsonl {
    pub(super) fn new(out: Sink, columns: &[&str]) -> Self {
        let key = |(place, name): (usize, &&str)| {
            let mut key = String::from(if place == 0 { "" } else { "," });
            push_string(&mut key, name);
            key + ":"
        };
        Self { out, columns: columns.iter().enumerate().map(key).collect(), line: String::new() }
    }
}

impl Rows for Jsonl {
    fn write(&mut self, row: &[Cell<'_>]) -> io::Result<()> {
        let line = &mut self.line;
        line.clear();
        line.push('{');
        for (column, cell) in self.columns.iter().zip(row) {
            line.push_str(column);
            push_cell(line, *cell);
        }
        line.push_str("}\n");
        self.out.write_all(line.as_bytes())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        self.out.finish()
    }
}

/// One object, with no line ending.
pub(crate) fn json_object<'a>(fields: impl IntoIterator<Item = (&'a str, Cell<'a>)>) -> String {
    let mut object = String::from("{");
    for (place, (name, cell)) in fields.into_iter().enumerate() {
        object.extend((place > 0).then_some(','));
        push_string(&mut object, name);
        object.push(':');
        push_cell(&mut object, cell);
    }
    object + "}"
}

#[inline]
fn push_cell(out: &mut String, cell: Cell<'_>) {
    match cell {
        Cell::Count(count) => _ = write!(out, "{count}"),
        Cell::Value(value, data_type) => values::push_json(out, value, data_type),
        Cell::Json(json) => out.push_str(json),
        Cell::Absent => out.push_str("null"),
        Cell::Bytes(bytes) => match str::from_utf8(bytes) {
            Ok(text) => push_string(out, text),
            Err(_) => _ = write!(out, r#"{{"hex":"{}"}}"#, Datum::Bytes(bytes.into())),
        },
    }
}

/// JSON asks for only some control characters to be escaped, but a terminal obeys the others too.
pub(super) fn push_string(out: &mut String, text: &str) {
    if text
        .bytes()
        .fold(true, |all, byte| all & matches!(byte, b' '..=b'~') & !matches!(byte, b'"' | b'\\'))
    {
        return out.extend(["\"", text, "\""]);
    }
    for character in serde_json::Value::from(text).to_string().chars() {
        match is_hidden(character) {
            true => _ = write!(out, "\\u{:04x}", u32::from(character)),
            false => out.push(character),
        }
    }
}
