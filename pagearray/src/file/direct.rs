//! Direct I/O moves whole blocks between aligned buffers and aligned offsets. This module
//! lifts those rules, so that the array above need not know them.

use std::io::{self, ErrorKind};
use std::ops::{Deref, DerefMut};

use parking_lot::RwLock;
use tamarack_base::fs::{DIRECT_IO_ALIGNMENT as BLOCK, File};

/// The most that one write copies at a time, whatever the number of pages.
const STAGING_LEN: usize = 1 << 20;

/// Reads a span whose offset is aligned and whose last block is wholly in the file.
pub(super) fn read(file: &dyn File, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
    if is_aligned(buffer) {
        return file.read_at(offset, buffer);
    }
    let mut blocks = Blocks::zeroed(buffer.len().next_multiple_of(BLOCK));
    file.read_at(offset, &mut blocks)?;
    buffer.copy_from_slice(&blocks[..buffer.len()]);
    Ok(())
}

/// Writes pages that are made of whole blocks.
pub(super) fn write(file: &dyn File, offset: u64, pages: &[&[u8]]) -> io::Result<()> {
    if pages.iter().all(|page| is_aligned(page)) {
        return file.write_vectored_at(offset, pages);
    }
    for_each_batch(offset, pages, |offset, batch, len| {
        let mut blocks = Blocks::zeroed(len);
        gather(batch, &mut blocks);
        file.write_at(offset, &blocks)
    })
}

/// Direct I/O of pages that share blocks with their neighbours.
pub(super) struct SharedBlocks {
    /// The same file through the cache, which is the only way to reach a partial last block.
    cached: Box<dyn File>,
    /// Exclusive for a write or a resize, which would otherwise undo or be undone by another.
    pub(super) turn: RwLock<()>,
}

impl SharedBlocks {
    pub(super) fn new(cached: Box<dyn File>) -> Self {
        Self { cached, turn: RwLock::new(()) }
    }

    pub(super) fn read(&self, file: &dyn File, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let _shared = self.turn.read();
        let lead = (offset % BLOCK as u64) as usize;
        let mut blocks = Blocks::zeroed((lead + buffer.len()).next_multiple_of(BLOCK));
        match file.read_at(offset - lead as u64, &mut blocks) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                self.cached.read_at(offset, buffer)
            }
            result => result.map(|()| buffer.copy_from_slice(&blocks[lead..][..buffer.len()])),
        }
    }

    pub(super) fn write(&self, file: &dyn File, offset: u64, pages: &[&[u8]]) -> io::Result<()> {
        let _exclusive = self.turn.write();
        for_each_batch(offset, pages, |offset, batch, len| {
            let lead = (offset % BLOCK as u64) as usize;
            let (start, end) = (offset - lead as u64, lead + len);
            let mut blocks = Blocks::zeroed(end.next_multiple_of(BLOCK));
            let stored = file.size()?.saturating_sub(start).min(blocks.len() as u64) as usize;
            let last = blocks.len() - BLOCK;
            let load = |blocks: &mut Blocks, at: usize| match stored.saturating_sub(at) {
                0 => Ok(()),
                BLOCK.. => file.read_at(start + at as u64, &mut blocks[at..at + BLOCK]),
                _ => self.cached.read_at(start + at as u64, &mut blocks[at..stored]),
            };
            if lead > 0 && last > 0 {
                load(&mut blocks, 0)?;
            }
            load(&mut blocks, last)?;
            gather(batch, &mut blocks[lead..end]);

            // Writing a partial last block whole would add pages that nobody asked for.
            let whole = if stored.max(end) == blocks.len() { blocks.len() } else { last };
            if whole > 0 {
                file.write_at(start, &blocks[..whole])?;
            }
            let rest = whole.max(lead);
            if rest < end {
                self.cached.write_at(start + rest as u64, &blocks[rest..end])?;
            }
            Ok(())
        })
    }
}

fn is_aligned(bytes: &[u8]) -> bool {
    (bytes.as_ptr().addr() | bytes.len()).is_multiple_of(BLOCK)
}

/// Calls `write` with the offset, pages and length of each batch that fits the staging buffer.
fn for_each_batch(
    mut offset: u64,
    pages: &[&[u8]],
    mut write: impl FnMut(u64, &[&[u8]], usize) -> io::Result<()>,
) -> io::Result<()> {
    let Some(page_size) = pages.first().map(|page| page.len()) else { return Ok(()) };
    for batch in pages.chunks(STAGING_LEN / page_size) {
        let len = batch.len() * page_size;
        write(offset, batch, len)?;
        offset += len as u64;
    }
    Ok(())
}

fn gather(pages: &[&[u8]], into: &mut [u8]) {
    for (place, page) in into.chunks_exact_mut(pages[0].len()).zip(pages) {
        place.copy_from_slice(page);
    }
}

/// Bytes that start at an aligned address.
struct Blocks {
    bytes: Vec<u8>,
    start: usize,
}

impl Blocks {
    fn zeroed(len: usize) -> Self {
        let mut bytes = vec![0; len + BLOCK - 1];
        let start = bytes.as_ptr().addr().wrapping_neg() % BLOCK;
        bytes.truncate(start + len);
        Self { bytes, start }
    }
}

impl Deref for Blocks {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[self.start..]
    }
}

impl DerefMut for Blocks {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[self.start..]
    }
}
