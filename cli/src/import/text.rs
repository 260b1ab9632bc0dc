//! A window on a file's text, which knows its line.

use std::io::Read;

use anyhow::{Context, Result, bail};

use crate::input::{Decoder, Encoding};

const MAX_ROW_MIB: usize = 64;

pub(super) struct Text {
    decoder: Decoder<Box<dyn Read + Send>>,
    buffer: Vec<u8>,
    start: usize,
    pub(super) is_at_end: bool,
    /// That of the first byte of the rest.
    pub(super) line: u64,
    /// An LF that comes now ends no further line.
    pub(super) is_after_cr: bool,
}

impl Text {
    pub(super) fn new(
        reader: impl Read + Send + 'static,
        encoding: &'static encoding_rs::Encoding,
    ) -> Self {
        let decoder = Decoder::new(Box::new(reader) as _, Encoding::Text(encoding));
        Self {
            decoder,
            buffer: Vec::new(),
            start: 0,
            is_at_end: false,
            line: 1,
            is_after_cr: false,
        }
    }

    /// What has been read and not passed. It is UTF-8.
    #[inline]
    pub(super) fn rest(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// Makes the rest about twice as long, unless the text ends first.
    pub(super) fn read_more(&mut self) -> Result<()> {
        self.buffer.drain(..std::mem::take(&mut self.start));
        let had = self.buffer.len();
        if had > MAX_ROW_MIB << 20 {
            bail!(
                "line {}: the row is longer than {MAX_ROW_MIB} MiB; it may have a quote that is never closed",
                self.line
            );
        }
        while !self.is_at_end && self.buffer.len() <= (2 * had).min(MAX_ROW_MIB << 20) {
            match self.decoder.peek() {
                Ok(more) => {
                    let len = more.len();
                    self.buffer.extend_from_slice(more);
                    self.decoder.consume(len);
                    self.is_at_end = len == 0;
                }
                // The rows before the fault come first.
                Err(_) if self.buffer.len() > had => break,
                Err(error) => {
                    return Err(error).with_context(|| format!("line {}", self.line_at(had)));
                }
            }
        }
        Ok(())
    }

    /// The first byte of the rest, once there is one.
    #[inline]
    pub(super) fn peek(&mut self) -> Result<Option<u8>> {
        if self.rest().is_empty() {
            self.read_more()?;
        }
        Ok(self.rest().first().copied())
    }

    #[inline]
    pub(super) fn line_at(&self, offset: usize) -> u64 {
        let passed = &self.rest()[..offset];
        let follows_cr = |at: usize| {
            at.checked_sub(1).map_or(self.is_after_cr, |before| passed[before] == b'\r')
        };
        let ends = memchr::memchr2_iter(b'\n', b'\r', passed)
            .filter(|&at| passed[at] == b'\r' || !follows_cr(at));
        self.line + ends.count() as u64
    }

    #[inline]
    pub(super) fn pass(&mut self, len: usize) {
        self.line = self.line_at(len);
        self.is_after_cr =
            self.rest()[..len].last().map_or(self.is_after_cr, |&last| last == b'\r');
        self.start += len;
    }
}
