//! Sorted entries in pages.
//!
//! A run is a scratch tree from numbers to *blocks*. A block has whole entries, each a key and a
//! value with their lengths in front. So keys may have any length, and a run reads from either end.

use std::ops::Range;

use tamarack_base::{Error, Result};
use tamarack_btree::Tree;

use super::merge::Direction;
use crate::engine::{Engine, Room};
use crate::varint;

/// So an entry starts at an offset of 16 bits. One that is longer has a block to itself.
pub(super) const LONGEST_BLOCK: usize = 64 << 10;
/// About what the two lengths of an entry take.
const LENGTHS_LEN: usize = 4;

pub(super) struct Run {
    tree: Tree,
    blocks: Range<u64>,
    /// The memory that reading it takes.
    pub(super) widest_block: usize,
    /// How many merges its entries have been through.
    pub(super) level: u32,
}

pub(super) struct RunWriter<'a> {
    engine: &'a Engine,
    room: &'a mut Room,
    /// Asked before each block whether to go on.
    proceed: &'a dyn Fn() -> Result<()>,
    run: Run,
    block: Vec<u8>,
    block_len: usize,
}

impl<'a> RunWriter<'a> {
    pub(super) fn new(
        engine: &'a Engine,
        room: &'a mut Room,
        proceed: &'a dyn Fn() -> Result<()>,
        block_len: usize,
        level: u32,
    ) -> Result<Self> {
        room.take(engine, engine.pager().page_size())?;
        let tree = engine.forest.scratch_tree()?;
        let run = Run { tree, blocks: 0..0, widest_block: block_len, level };
        Ok(Self { engine, room, proceed, run, block: Vec::with_capacity(block_len), block_len })
    }

    #[inline]
    pub(super) fn push(&mut self, (key, value): (&[u8], &[u8])) -> Result<()> {
        if self.block.len() + key.len() + value.len() + LENGTHS_LEN > self.block_len {
            self.write_block()?;
        }
        varint::put_bytes(&mut self.block, key);
        varint::put_bytes(&mut self.block, value);
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<Run> {
        self.write_block().map(|()| self.run)
    }

    fn write_block(&mut self) -> Result<()> {
        if self.block.is_empty() {
            return Ok(());
        }
        (self.proceed)()?;
        self.room.take(self.engine, self.block.len())?;
        self.run.tree.insert(&self.run.blocks.end.to_be_bytes(), &self.block)?;
        self.run.blocks.end += 1;
        self.run.widest_block = self.run.widest_block.max(self.block.len());
        self.block.clear();
        Ok(())
    }
}

/// Goes through a run, and frees each block as soon as it has a copy.
pub(super) struct RunReader {
    run: Run,
    direction: Direction,
    block: Vec<u8>,
    key: Range<usize>,
    value: Range<usize>,
    /// Going down, where the block's remaining entries start.
    starts: Vec<u16>,
}

impl RunReader {
    pub(super) fn new(run: Run, direction: Direction) -> Self {
        Self { run, direction, block: Vec::new(), key: 0..0, value: 0..0, starts: Vec::new() }
    }

    #[inline]
    pub(super) fn advance(&mut self) -> Result<bool> {
        loop {
            let start = match self.direction {
                Direction::Up => Some(self.value.end).filter(|&end| end < self.block.len()),
                Direction::Down => self.starts.pop().map(usize::from),
            };
            match start {
                Some(start) => return self.move_to(start).map(|()| true),
                None if self.take_block()? => {}
                None => return Ok(false),
            }
        }
    }

    #[inline]
    pub(super) fn current(&self) -> (&[u8], &[u8]) {
        (&self.block[self.key.clone()], &self.block[self.value.clone()])
    }

    #[inline]
    fn move_to(&mut self, start: usize) -> Result<()> {
        let mut rest = &self.block[start..];
        let mut next_part = || {
            let len = varint::take_bytes(&mut rest).ok_or_else(|| self.damaged())?.len();
            let end = self.block.len() - rest.len();
            Ok::<_, Error>(end - len..end)
        };
        (self.key, self.value) = (next_part()?, next_part()?);
        Ok(())
    }

    fn take_block(&mut self) -> Result<bool> {
        let number = match self.direction {
            Direction::Up => self.run.blocks.next(),
            Direction::Down => self.run.blocks.next_back(),
        };
        let Some(number) = number.map(u64::to_be_bytes) else { return Ok(false) };
        let tree = &self.run.tree;
        let stored = tree.lookup(&number)?.value.ok_or_else(|| self.damaged())?;
        let len = stored.size() as usize;
        self.block.reserve_exact(len.saturating_sub(self.block.len()));
        self.block.resize(len, 0);
        stored.read_at(tree.forest(), 0, &mut self.block)?;
        drop(stored);
        tree.remove(&number)?;

        self.value = 0..0;
        while self.direction == Direction::Down && self.value.end < len {
            self.starts.push(self.value.end.try_into().map_err(|_| self.damaged())?);
            self.move_to(self.value.end)?;
        }
        Ok(true)
    }

    #[cold]
    fn damaged(&self) -> Error {
        self.run.tree.forest().pager().corrupt("the pages of a sort are not as it wrote them")
    }
}
