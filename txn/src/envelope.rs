//! The framing of backups and primers: a head that gives the length, and checksummed blocks.
//!
//! Each checksum is seeded by the one before, so blocks cannot be lost, repeated or swapped.

use std::io::{self, Read, Write};

use tamarack_base::{Error, ErrorKind, Result};
use twox_hash::XxHash3_64;

const FORMAT_VERSION: u64 = 1;
/// The magic number, the version and the length.
const HEAD_LEN: usize = 24;
const BLOCK_LEN: usize = 256 << 10;
const CHECKSUM_LEN: usize = 8;

/// What an envelope holds.
#[derive(Clone, Copy)]
pub(crate) struct Kind {
    pub(crate) magic: [u8; 8],
    pub(crate) name: &'static str,
}

/// The length of an envelope that holds `len` bytes.
pub(crate) fn outer_len(len: u64) -> u64 {
    HEAD_LEN as u64 + len + (1 + len.div_ceil(BLOCK_LEN as u64)) * CHECKSUM_LEN as u64
}

pub(crate) struct Writer<W> {
    out: W,
    kind: Kind,
    block: Vec<u8>,
    checksum: u64,
}

impl<W: Write> Writer<W> {
    /// Exactly `len` bytes must follow.
    pub(crate) fn new(out: W, kind: Kind, len: u64) -> Result<Self> {
        let block = [kind.magic, FORMAT_VERSION.to_le_bytes(), len.to_le_bytes()].concat();
        let mut writer = Self { out, kind, block, checksum: 0 };
        writer.end_block().map(|()| writer)
    }

    pub(crate) fn write(&mut self, mut bytes: &[u8]) -> Result<()> {
        while let Some((now, later)) = bytes.split_at_checked(BLOCK_LEN - self.block.len()) {
            self.block.extend(now);
            self.end_block()?;
            bytes = later;
        }
        self.block.extend(bytes);
        Ok(())
    }

    fn end_block(&mut self) -> Result<()> {
        self.checksum = XxHash3_64::oneshot_with_seed(self.checksum, &self.block);
        self.block.extend(self.checksum.to_le_bytes());
        self.out.write_all(&self.block).map(|()| self.block.clear()).map_err(|it| self.failed(it))
    }

    pub(crate) fn finish(mut self) -> Result<()> {
        if !self.block.is_empty() {
            self.end_block()?;
        }
        self.out.flush().map_err(|it| self.failed(it))
    }

    fn failed(&self, cause: io::Error) -> Error {
        Error::from(cause).context(format_args!("cannot write the {}", self.kind.name))
    }
}

/// Gives only bytes that have passed their checksum, and reads none beyond the envelope.
pub(crate) struct Reader<R> {
    source: R,
    kind: Kind,
    block: Vec<u8>,
    given: usize,
    checksum: u64,
    /// Where the next block begins, and how many bytes the rest hold.
    offset: u64,
    unread: u64,
}

impl<R: Read> Reader<R> {
    pub(crate) fn new(mut source: R, kind: Kind) -> Result<Self> {
        let mut block = Vec::new();
        let head = source.by_ref().take((HEAD_LEN + CHECKSUM_LEN) as u64).read_to_end(&mut block);
        let mut reader =
            Self { source, kind, block, given: HEAD_LEN, checksum: 0, offset: 0, unread: 0 };
        head.map_err(|cause| reader.failed(cause))?;
        if !reader.block.starts_with(&kind.magic) {
            let message = format!(
                "this is not a Tamarack {}: it does not begin with the magic number",
                kind.name
            );
            return Err(Error::new(ErrorKind::Corrupt, message));
        }
        let &[_, version, len, _] = reader.block.as_chunks().0 else {
            return Err(reader.failed(io::ErrorKind::UnexpectedEof.into()));
        };
        reader.check_block()?;
        let version = u64::from_le_bytes(version);
        if version > FORMAT_VERSION {
            let message = format!(
                "the {} was written by a newer Tamarack (format {version}; this build reads format {FORMAT_VERSION}); upgrade to read it",
                kind.name,
            );
            return Err(Error::new(ErrorKind::NewerFormat, message));
        }
        Ok(Self { unread: u64::from_le_bytes(len), ..reader })
    }

    /// How many bytes it has yet to give.
    pub(crate) fn remaining(&self) -> u64 {
        self.unread.saturating_add((self.block.len() - self.given) as u64)
    }

    pub(crate) fn read(&mut self, mut bytes: &mut [u8]) -> Result<()> {
        if bytes.len() as u64 > self.remaining() {
            return Err(self.malformed());
        }
        while !bytes.is_empty() {
            if self.given == self.block.len() {
                let len = self.unread.min(BLOCK_LEN as u64);
                self.block.resize(len as usize + CHECKSUM_LEN, 0);
                self.source.read_exact(&mut self.block).map_err(|cause| self.failed(cause))?;
                self.check_block()?;
                (self.given, self.unread) = (0, self.unread - len);
            }
            let (now, later) = bytes.split_at_mut(bytes.len().min(self.block.len() - self.given));
            now.copy_from_slice(&self.block[self.given..][..now.len()]);
            (self.given, bytes) = (self.given + now.len(), later);
        }
        Ok(())
    }

    pub(crate) fn number(&mut self) -> Result<u64> {
        let mut bytes = [0; 8];
        self.read(&mut bytes).map(|()| u64::from_le_bytes(bytes))
    }

    /// Takes the checksum off the block.
    fn check_block(&mut self) -> Result<()> {
        let stored = self.block.split_off(self.block.len() - CHECKSUM_LEN);
        self.checksum = XxHash3_64::oneshot_with_seed(self.checksum, &self.block);
        if stored != self.checksum.to_le_bytes() {
            return Err(self
                .damaged(&format!("the block at byte offset {} fails its checksum", self.offset)));
        }
        self.offset += (self.block.len() + CHECKSUM_LEN) as u64;
        Ok(())
    }

    pub(crate) fn malformed(&self) -> Error {
        self.damaged("its contents make no sense")
    }

    fn damaged(&self, detail: &str) -> Error {
        Error::corrupt(format_args!("the {}", self.kind.name), detail)
    }

    fn failed(&self, cause: io::Error) -> Error {
        match cause.kind() {
            io::ErrorKind::UnexpectedEof => self
                .damaged(&format!("it is cut short in the block at byte offset {}", self.offset)),
            _ => Error::from(cause).context(format_args!("cannot read the {}", self.kind.name)),
        }
    }
}
