use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::extents::Extents;

const BLOCK: usize = 4096;
const ZEROS: [u8; BLOCK] = [0; BLOCK];

/// One version of a file. Copies share blocks until they differ, and a missing block is zeros.
#[derive(Clone, Default)]
pub(super) struct Contents {
    /// Writes leave this alone, because a crash keeps the length and the data independently.
    pub(super) size: u64,
    pub(super) extents: Extents,
    blocks: BTreeMap<u64, Arc<[u8; BLOCK]>>,
}

impl Contents {
    pub(super) fn read(&self, offset: u64, buffer: &mut [u8]) {
        for (number, in_block, in_buffer) in split(offset, buffer.len()) {
            let block = self.blocks.get(&number).map_or(&ZEROS, |block| block);
            buffer[in_buffer].copy_from_slice(&block[in_block]);
        }
    }

    pub(super) fn write(&mut self, offset: u64, bytes: &[u8]) {
        self.extents.insert(offset..offset + bytes.len() as u64);
        for (number, in_block, in_buffer) in split(offset, bytes.len()) {
            let bytes = &bytes[in_buffer];
            if bytes != &ZEROS[..bytes.len()] || self.blocks.contains_key(&number) {
                let block = self.blocks.entry(number).or_insert_with(|| Arc::new(ZEROS));
                Arc::make_mut(block)[in_block].copy_from_slice(bytes);
            }
        }
    }

    /// Takes from `other` every block that a write of `len` bytes at `offset` touched.
    pub(super) fn share(&mut self, other: &Self, offset: u64, len: usize) {
        self.extents.insert(offset..offset + len as u64);
        for (number, ..) in split(offset, len) {
            match other.blocks.get(&number) {
                Some(block) => self.blocks.insert(number, Arc::clone(block)),
                None => self.blocks.remove(&number),
            };
        }
    }

    /// Sets the length and discards everything past it.
    pub(super) fn truncate(&mut self, size: u64) {
        self.size = size;
        self.extents.truncate(size);
        self.blocks.split_off(&size.div_ceil(BLOCK as u64));
        if let Some(last) = self.blocks.get_mut(&(size / BLOCK as u64)) {
            Arc::make_mut(last)[(size % BLOCK as u64) as usize..].fill(0);
        }
    }
}

/// Cuts a span at block boundaries into: block number, range in the block, range in the span.
fn split(offset: u64, len: usize) -> impl Iterator<Item = (u64, Range<usize>, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let at = offset + done as u64;
        let start = (at % BLOCK as u64) as usize;
        let step = (BLOCK - start).min(len - done);
        done += step;
        (step > 0).then(|| (at / BLOCK as u64, start..start + step, done - step..done))
    })
}
