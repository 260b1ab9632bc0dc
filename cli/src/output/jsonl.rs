//! Rows as JSON Lines.

use std::io::{self, Write};

use serde_json::Value;

use super::Stdout;
use super::rows::{Cell, Rows};
use crate::quoting::is_hidden;

pub(super) struct Jsonl {
    out: Stdout,
    /// Already in JSON.
    columns: Vec<String>,
}

impl Jsonl {
    pub(super) fn new(columns: &[&str]) -> Self {
        Self { out: Stdout::new(), columns: columns.iter().map(|name| string(name)).collect() }
    }
}

impl Rows for Jsonl {
    fn write(&mut self, row: &[Cell<'_>]) -> io::Result<()> {
        let out = &mut self.out;
        out.write_all(b"{")?;
        for (position, (column, cell)) in self.columns.iter().zip(row).enumerate() {
            write!(out, "{}{column}:", if position == 0 { "" } else { "," })?;
            match *cell {
                Cell::Count(count) => write!(out, "{count}")?,
                Cell::Bytes(bytes) => write_bytes(out, bytes)?,
            }
        }
        out.write_all(b"}\n")
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.out.flush()
    }
}

fn write_bytes(out: &mut Stdout, bytes: &[u8]) -> io::Result<()> {
    if let Ok(text) = str::from_utf8(bytes) {
        return out.write_all(string(text).as_bytes());
    }
    out.write_all(br#"{"hex":""#)?;
    bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))?;
    out.write_all(br#""}"#)
}

/// JSON asks for only some control characters to be escaped, but a terminal obeys the others too.
fn string(text: &str) -> String {
    let json = Value::from(text).to_string();
    if !json.contains(is_hidden) {
        return json;
    }
    json.chars().fold(String::new(), |mut escaped, character| {
        match is_hidden(character) {
            true => escaped += &format!("\\u{:04x}", u32::from(character)),
            false => escaped.push(character),
        }
        escaped
    })
}
