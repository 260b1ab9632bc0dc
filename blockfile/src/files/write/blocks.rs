//! Compressing blocks, placing them, and building the index over them.
//!
//! Only the compression is parallel. Blocks are placed on the caller's thread, in order, and an
//! index block straight after its last child, so threads have no effect on the bytes.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::mem;
use std::ops::Range;

use tamarack_scanner::of;

use super::WriteOptions;
use crate::codec::raw::put_prefixed;
use crate::files::format::block::{Body, DATA_LEVEL, FOOTER_LEVEL, Place};
use crate::files::format::footer::Footer;
use crate::files::format::index::Link;
use crate::files::format::stamp::Stamp;
use crate::files::row::Layout;
use crate::{Compression, Result, Scanner, Summary, Threads};

/// The bytes and the blocks that are gathered to be compressed together.
const BATCH_SIZE: usize = 4 << 20;
const BATCH_BLOCKS: usize = 1024;
const WRITE_SIZE: usize = 256 << 10;
/// Long keys end an index block before its fan-out does.
const INDEX_BLOCK_SIZE: usize = 32 << 10;

#[derive(Default)]
pub(super) struct PlainBlock {
    pub(super) bytes: Vec<u8>,
    pub(super) rows: u64,
    pub(super) last: Layout,
}

/// The unfinished index block of one level.
#[derive(Default)]
struct OpenIndex {
    bytes: Vec<u8>,
    children: usize,
    last_child: Option<Link>,
    rows: u64,
}

pub(super) struct BlockWriter<W> {
    out: W,
    options: WriteOptions,
    stamp: Stamp,
    batch: Vec<PlainBlock>,
    batch_size: usize,
    /// Those of level 1 first.
    indexes: Vec<OpenIndex>,
    /// Placed, but not yet written.
    buffer: Vec<u8>,
    /// How many bytes and rows have been placed, and the last of their keys.
    offset: u64,
    rows: u64,
    last_key: Vec<u8>,
}

impl<W: Write> BlockWriter<W> {
    pub(super) fn new(mut out: W, file_id: u64, options: WriteOptions) -> Result<Self> {
        let stamp = Stamp::new(file_id);
        // At once, because a temporary file that is left empty is never cleared away.
        out.write_all(&stamp.0)?;
        Ok(Self {
            out,
            options,
            stamp,
            batch: Vec::new(),
            batch_size: 0,
            indexes: vec![OpenIndex::default()],
            buffer: Vec::new(),
            offset: stamp.0.len() as u64,
            rows: 0,
            last_key: Vec::new(),
        })
    }

    pub(super) fn push(&mut self, block: PlainBlock) -> Result<()> {
        self.batch_size += block.bytes.len();
        self.batch.push(block);
        if self.batch_size >= BATCH_SIZE || self.batch.len() >= BATCH_BLOCKS {
            self.place_batch()?;
        }
        Ok(())
    }

    pub(super) fn finish(
        mut self,
        summary: Summary,
        replaces: Vec<u64>,
        metadata: BTreeMap<String, Vec<u8>>,
    ) -> Result<(W, Summary)> {
        self.place_batch()?;
        let mut level = 1;
        while usize::from(level) < self.indexes.len() {
            if self.indexes[usize::from(level) - 1].children > 0 {
                let link = self.place_index(level)?;
                self.add_to_index(&link)?;
            }
            level += 1;
        }
        let top = &mut self.indexes[usize::from(level) - 1];
        let root = match top.last_child.take() {
            Some(only) if top.children == 1 && only.level > DATA_LEVEL => only,
            _ => self.place_index(level)?,
        };
        let index_levels = root.level;
        let footer = Footer { root, summary, replaces, metadata }.encode();
        let footer = Body::new(footer, Compression::None);
        let link = self.place(&footer, FOOTER_LEVEL, self.rows..self.rows)?;
        self.append(&[&link.offset.to_le_bytes()[..], &self.stamp.0].concat())?;
        self.out.write_all(&self.buffer)?;
        Ok((self.out, Summary { index_levels, file_size: self.offset, ..summary }))
    }

    fn place_batch(&mut self) -> Result<()> {
        let threads = match self.batch.len() {
            ..=1 => Threads::new(1),
            _ => self.options.threads.clone().unwrap_or_else(Threads::all),
        };
        let compression = self.options.compression;
        self.batch_size = 0;
        let mut packed =
            of(mem::take(&mut self.batch)).parallel_ordered(threads).map(move |block| {
                let last_key = block.last.parts(&block.bytes).key.to_vec();
                (Body::new(block.bytes, compression), block.rows, last_key)
            });
        while let Ok(Some((body, rows, last_key))) = packed.next_item() {
            let link = self.place(&body, DATA_LEVEL, self.rows..self.rows + rows)?;
            (self.rows, self.last_key) = (link.rows.end, last_key);
            self.add_to_index(&link)?;
        }
        Ok(())
    }

    /// `child` ends with the last row that was placed.
    fn add_to_index(&mut self, child: &Link) -> io::Result<()> {
        if self.indexes.len() == usize::from(child.level) {
            self.indexes.push(OpenIndex::default());
        }
        let index = &mut self.indexes[usize::from(child.level)];
        child.encode(&mut index.bytes);
        put_prefixed(&mut index.bytes, &self.last_key);
        index.children += 1;
        index.last_child = Some(child.clone());
        index.rows += child.rows.end - child.rows.start;
        let is_large = index.children >= 2 && index.bytes.len() >= INDEX_BLOCK_SIZE;
        if is_large || index.children == self.options.index_fan_out {
            let link = self.place_index(child.level + 1)?;
            self.add_to_index(&link)?;
        }
        Ok(())
    }

    fn place_index(&mut self, level: u8) -> io::Result<Link> {
        let index = mem::take(&mut self.indexes[usize::from(level) - 1]);
        let body = Body::new(index.bytes, Compression::None);
        self.place(&body, level, self.rows - index.rows..self.rows)
    }

    fn place(&mut self, body: &Body, level: u8, rows: Range<u64>) -> io::Result<Link> {
        let offset = self.offset;
        let (head, checksum) =
            body.head(level, rows.start, Place { seed: self.stamp.seed(), offset });
        self.append(&head)?;
        self.append(&body.stored)?;
        Ok(Link { offset, size: self.offset - offset, checksum, level, rows })
    }

    // Not a `BufWriter`, which would write on after a failure, when it is dropped.
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.offset += bytes.len() as u64;
        if self.buffer.len() + bytes.len() > WRITE_SIZE {
            self.out.write_all(&self.buffer)?;
            self.buffer.clear();
        }
        if bytes.len() > WRITE_SIZE {
            return self.out.write_all(bytes);
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }
}
