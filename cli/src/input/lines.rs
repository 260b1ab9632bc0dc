//! Reading a line at a time, in bounded memory.

use std::io::Read;
use std::mem;
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use indicatif::ProgressBar;

use super::Source;
use super::decoder::{Decoder, Encoding, Undecodable};

const MAX_LINE_MIB: usize = 64;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// The lines of an input, which may end in LF, CRLF or CR.
pub(crate) struct Lines {
    name: String,
    progress: ProgressBar,
    decoder: Decoder<Box<dyn Read>>,
    is_text: bool,
    line: Vec<u8>,
    number: u64,
    /// Looking ahead for the LF instead would hold back a line that a pipe has delivered.
    after_carriage_return: bool,
}

impl Lines {
    /// Reads nothing yet. `-` is standard input.
    pub(crate) fn open(path: &Path, encoding: Encoding) -> Result<Self> {
        Ok(Self::new(Source::open(path)?, encoding))
    }

    fn new(source: Source, encoding: Encoding) -> Self {
        Self {
            name: source.name,
            progress: source.progress,
            decoder: Decoder::new(source.reader, encoding),
            is_text: encoding != Encoding::Binary,
            line: Vec::new(),
            number: 0,
            after_carriage_return: false,
        }
    }

    pub(crate) fn progress(&self) -> &ProgressBar {
        &self.progress
    }

    /// Names the last line that was read, or that could not be.
    pub(crate) fn place(&self) -> String {
        format!("{}, line {}", self.name, self.number)
    }

    /// The next line, without its ending.
    pub(crate) fn next(&mut self) -> Result<Option<&[u8]>> {
        self.number += 1;
        let advise = |error: anyhow::Error| match error.is::<Undecodable>() {
            true => anyhow!("{error}, or keep its bytes with --encoding binary"),
            false => error,
        };
        if !self.read_line().map_err(advise)? {
            return Ok(None);
        }
        if !self.is_text {
            return Ok(Some(&self.line));
        }
        ensure!(
            memchr::memchr(0, &self.line).is_none(),
            "there is a NUL byte, so this is not text in the expected encoding; \
             try --encoding utf-16le or utf-16be, or keep its bytes with --encoding binary"
        );
        // Files that were joined have a mark in the middle.
        Ok(Some(self.line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&self.line)))
    }

    /// Returns whether there was a line.
    fn read_line(&mut self) -> Result<bool> {
        self.line.clear();
        if mem::take(&mut self.after_carriage_return) && self.decoder.peek()?.starts_with(b"\n") {
            self.decoder.consume(1);
        }
        loop {
            let ready = self.decoder.peek()?;
            if ready.is_empty() {
                return Ok(!self.line.is_empty());
            }
            let ending = memchr::memchr2(b'\n', b'\r', ready);
            let length = ending.unwrap_or(ready.len());
            ensure!(
                self.line.len() + length <= MAX_LINE_MIB << 20,
                "the line is over the limit of {MAX_LINE_MIB} MiB"
            );
            self.line.extend_from_slice(&ready[..length]);
            if ending.is_some() {
                self.after_carriage_return = ready[length] == b'\r';
                self.decoder.consume(length + 1);
                return Ok(true);
            }
            self.decoder.consume(length);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::{self, Cursor};

    use super::*;

    struct ByteAtATime(Cursor<Vec<u8>>);

    impl Read for ByteAtATime {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.0.read(&mut buffer[..1])
        }
    }

    #[test]
    fn marks_characters_and_endings_may_be_split_between_reads() {
        let text = "\u{feff}é\r\n\n🌲\rlast";
        let utf16 = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [text.into(), utf16] {
            let reader = ByteAtATime(Cursor::new(bytes));
            let source = Source::new(String::new(), reader, ProgressBar::hidden());
            let mut lines = Lines::new(source, Encoding::Text(encoding_rs::UTF_8));
            for expected in ["é", "", "🌲", "last"] {
                assert_eq!(lines.next().unwrap(), Some(expected.as_bytes()));
            }
            assert_eq!(lines.next().unwrap(), None);
        }
    }
}
