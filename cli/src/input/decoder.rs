//! Turning a stream in any encoding into UTF-8, without replacing what does not decode.

use std::fmt;
use std::io::{self, BufRead, BufReader, Read};
use std::ops::Range;
use std::str::FromStr;

use anyhow::{Result, bail};
use encoding_rs::DecoderResult;

const BUFFER_BYTES: usize = 64 << 10;

/// How to read an input's bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Encoding {
    /// As text in this encoding, unless a byte-order mark names another.
    Text(&'static encoding_rs::Encoding),
    /// As they are.
    Binary,
}

impl FromStr for Encoding {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        if name.eq_ignore_ascii_case("binary") {
            return Ok(Self::Binary);
        }
        encoding_rs::Encoding::for_label_no_replacement(name.as_bytes())
            .map(Self::Text)
            .ok_or("give a name such as utf-8, utf-16le, windows-1252, shift_jis or binary")
    }
}

/// The error for bytes that are not text in this encoding.
#[derive(Debug)]
pub(crate) struct Undecodable(pub(crate) &'static encoding_rs::Encoding);

impl fmt::Display for Undecodable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "the text is not valid {}; name its encoding, as in --encoding windows-1252",
            self.0.name()
        )
    }
}

impl std::error::Error for Undecodable {}

/// Yields all that comes before a fault and only then the error, so the caller knows its place.
pub(crate) struct Decoder<R> {
    reader: BufReader<R>,
    text: Option<encoding_rs::Decoder>,
    decoded: Vec<u8>,
    unread: Range<usize>,
    state: State,
}

enum State {
    Reading,
    Ended,
    Malformed,
}

impl<R: Read> Decoder<R> {
    pub(crate) fn new(reader: R, encoding: Encoding) -> Self {
        Self {
            reader: BufReader::with_capacity(BUFFER_BYTES, reader),
            text: match encoding {
                Encoding::Text(encoding) => Some(encoding.new_decoder()),
                Encoding::Binary => None,
            },
            decoded: vec![0; BUFFER_BYTES],
            unread: 0..0,
            state: State::Reading,
        }
    }

    /// The bytes that are ready, which are none only at the end. It waits only if there are none.
    pub(crate) fn peek(&mut self) -> Result<&[u8]> {
        while self.unread.is_empty() {
            match (&self.state, &self.text) {
                (State::Reading, _) => self.decode_more()?,
                (State::Malformed, Some(text)) => bail!(Undecodable(text.encoding())),
                _ => break,
            }
        }
        Ok(&self.decoded[self.unread.clone()])
    }

    pub(crate) fn consume(&mut self, count: usize) {
        self.unread.start += count;
    }

    fn decode_more(&mut self) -> io::Result<()> {
        let input = match self.reader.fill_buf() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(()),
            other => other?,
        };
        let is_last = input.is_empty();
        let (result, read, written) = match &mut self.text {
            Some(text) => {
                text.decode_to_utf8_without_replacement(input, &mut self.decoded, is_last)
            }
            None => {
                self.decoded[..input.len()].copy_from_slice(input);
                (DecoderResult::InputEmpty, input.len(), input.len())
            }
        };
        self.reader.consume(read);
        self.unread = 0..written;
        self.state = match result {
            DecoderResult::Malformed(..) => State::Malformed,
            DecoderResult::InputEmpty if is_last => State::Ended,
            DecoderResult::InputEmpty | DecoderResult::OutputFull => State::Reading,
        };
        Ok(())
    }
}
