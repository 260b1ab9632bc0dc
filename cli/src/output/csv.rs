//! Rows as CSV that a spreadsheet can open without running any of it.

use std::io;

use super::Stdout;
use super::rows::{Cell, Rows};
use crate::quoting::quote_if_needed;

pub(super) struct Csv {
    writer: csv::Writer<Stdout>,
    allowed_controls: &'static [char],
}

impl Csv {
    pub(super) fn new(columns: &[&str]) -> io::Result<Self> {
        // On a terminal, a carriage return would let a cell overwrite its neighbours.
        let allowed_controls: &[char] =
            if Stdout::is_terminal() { &['\t', '\n'] } else { &['\t', '\n', '\r'] };
        let mut csv = Self { writer: csv::Writer::from_writer(Stdout::new()), allowed_controls };
        let header: Vec<_> = columns.iter().map(|name| Cell::Bytes(name.as_bytes())).collect();
        csv.write(&header)?;
        Ok(csv)
    }
}

impl Rows for Csv {
    fn write(&mut self, row: &[Cell<'_>]) -> io::Result<()> {
        let fields = row.iter().map(|cell| match *cell {
            Cell::Count(count) => count.to_string(),
            Cell::Bytes(bytes) => match quote_if_needed(bytes, self.allowed_controls) {
                text if needs_apostrophe(&text) => format!("'{text}"),
                text => text.into(),
            },
        });
        // The library's own conversion would hide that an error is a closed pipe.
        self.writer.write_record(fields).map_err(|error| match error.kind() {
            csv::ErrorKind::Io(cause) => io::Error::new(cause.kind(), error),
            _ => error.into(),
        })
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.writer.flush()
    }
}

/// Whether it is a formula after any apostrophes, which count so that ours can be taken off again.
fn needs_apostrophe(text: &str) -> bool {
    let text = text.trim_start_matches('\'').trim_start();
    match text.as_bytes() {
        [b'=' | b'@', ..] => true,
        [b'+' | b'-', rest @ ..] => {
            let is_phone_number = rest.iter().all(|byte| b"0123456789 ().-".contains(byte));
            let is_number = rest.iter().any(u8::is_ascii_digit) && text.parse::<f64>().is_ok();
            !is_phone_number && !is_number
        }
        _ => false,
    }
}
