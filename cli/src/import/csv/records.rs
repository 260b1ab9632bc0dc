//! Splitting text into rows and cells, and telling which cells were in quotes.

use anyhow::{Result, bail};
use csv_core::{ReadFieldResult, ReaderBuilder};

use crate::import::row::{Cell, Mark, Row};
use crate::import::text::Text;
use crate::quoting::excerpt;

/// What some old programs end a file with.
const END_OF_FILE: &[u8] = b"\x1A";
/// More cells than a table has columns are not worth keeping.
const MAX_CELLS: usize = 1 << 16;

#[derive(Clone, Copy)]
pub(super) struct Syntax {
    pub(super) delimiter: u8,
    pub(super) has_quotes: bool,
}

pub(super) struct Records {
    pub(super) text: Text,
    syntax: Syntax,
    parser: csv_core::Reader,
    unquoted: Vec<u8>,
}

impl Records {
    pub(super) fn new(text: Text, syntax: Syntax) -> Self {
        Self {
            text,
            syntax,
            parser: ReaderBuilder::new().delimiter(syntax.delimiter).build(),
            unquoted: Vec::new(),
        }
    }

    /// Passes a line, whatever it holds.
    pub(super) fn skip_line(&mut self) -> Result<bool> {
        let has_quotes = std::mem::replace(&mut self.syntax.has_quotes, false);
        self.next(&mut Row::default()).inspect(|_| self.syntax.has_quotes = has_quotes)
    }

    /// A blank line is a row of one empty cell. Returns false at the end.
    #[inline]
    pub(super) fn next(&mut self, row: &mut Row) -> Result<bool> {
        if self.text.peek()? == Some(b'\n') && self.text.is_after_cr {
            self.text.pass(1);
        }
        while self.text.peek()?.is_some()
            && !(self.text.is_at_end && self.text.rest() == END_OF_FILE)
        {
            row.clear(self.text.line);
            let (rest, quote) =
                (self.text.rest(), if self.syntax.has_quotes { b'"' } else { b'\n' });
            let len = match memchr::memchr3(b'\n', b'\r', quote, rest) {
                Some(at) if rest[at] == b'"' => self.split_quoted(row)?,
                Some(end) => self.split_plain(end, row).map(|()| Some(end + 1))?,
                None if self.text.is_at_end => {
                    self.split_plain(rest.len(), row).map(|()| Some(rest.len()))?
                }
                None => None,
            };
            match len {
                Some(len) => {
                    self.text.pass(len);
                    return Ok(true);
                }
                None => self.text.read_more()?,
            }
        }
        Ok(false)
    }

    /// Most lines have no quote, and this is several times quicker for them than the parser.
    #[inline]
    fn split_plain(&self, len: usize, row: &mut Row) -> Result<()> {
        let (line, mut start) = (&self.text.rest()[..len], 0);
        row.text.push_str(str::from_utf8(line)?);
        for (column, end) in memchr::memchr_iter(self.syntax.delimiter, line)
            .chain([len])
            .take(MAX_CELLS)
            .enumerate()
        {
            row.cells.push(Cell { span: start..end, column, mark: Mark::Bare });
            start = end + 1;
        }
        Ok(())
    }

    /// Returns the row's length, or `None` if it goes on beyond what has been read.
    fn split_quoted(&mut self, row: &mut Row) -> Result<Option<usize>> {
        let (rest, is_at_end, mut start) = (self.text.rest(), self.text.is_at_end, 0);
        self.unquoted.resize(self.unquoted.len().max(rest.len() + 1), 0);
        self.parser.reset();
        loop {
            let padding = rest[start..]
                .iter()
                .take_while(|&&byte| byte == b' ' && byte != self.syntax.delimiter)
                .count();
            let is_quoted = rest.get(start + padding) == Some(&b'"');
            start += if is_quoted { padding } else { 0 };
            if start == rest.len() && !is_at_end {
                return Ok(None);
            }
            let (result, read, written) =
                self.parser.read_field(&rest[start..], &mut self.unquoted);
            let (end, is_last) = match result {
                ReadFieldResult::Field { record_end } if read > 0 => (start + read - 1, record_end),
                _ if is_at_end => (rest.len(), true),
                _ => return Ok(None),
            };
            let (raw, column) = (&rest[start..end], row.cells.len());
            match is_quoted.then(|| self.inside_quotes(raw, written)).flatten() {
                _ if column >= MAX_CELLS => {}
                Some((text, mark)) => row.push(column, str::from_utf8(text)?, mark),
                None if is_quoted && self.is_run_together(raw) => bail!(
                    "line {}, column {}: the quote that opens {} is not closed where the cell ends; if \
                     quotes are data in this file, pass --no-quotes",
                    self.text.line_at(start),
                    column + 1,
                    excerpt(raw),
                ),
                // Such as `"Weird Al" Yankovic`, whose quotes are part of it.
                None => row.push(column, str::from_utf8(raw)?, Mark::Bare),
            }
            start += read;
            if is_last {
                return Ok(Some(start));
            }
        }
    }

    /// The text of a cell that ends with its closing quote, of which the parser wrote `written` bytes.
    fn inside_quotes(&self, raw: &[u8], written: usize) -> Option<(&[u8], Mark)> {
        let closed = raw.trim_ascii_end();
        let text = &self.unquoted[..written.checked_sub(raw.len() - closed.len())?];
        let is_whole = closed.ends_with(b"\"")
            && closed.len() == text.len() + 2 + memchr::memchr_iter(b'"', text).count();
        let needs_quotes = text.iter().fold(false, |any, &it| {
            any | matches!(it, b'"' | b'\n' | b'\r') | (it == self.syntax.delimiter)
        });
        is_whole.then_some((text, if needs_quotes { Mark::Enclosed } else { Mark::Quoted }))
    }

    /// Whether a stray quote may have swallowed other cells.
    fn is_run_together(&self, raw: &[u8]) -> bool {
        memchr::memchr3(b'\n', b'\r', self.syntax.delimiter, raw).is_some()
            || !raw[1..].contains(&b'"')
    }
}
