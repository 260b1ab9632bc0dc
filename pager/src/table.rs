//! Finds the frame that holds a page.
//!
//! Page ids are dense, so the low bits of an id index the table directly: a database that fits
//! the cache has no collisions at all, and a larger one has short chains.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};

use parking_lot::{Mutex, MutexGuard};
use tamarack_base::Result;

use crate::PageId;
use crate::frame::{Arena, FrameIndex, LazySlice};

const LOCKS: usize = 256;

/// Links hold a frame's index plus one, so that zeroed memory is an empty table.
pub(crate) struct Table {
    heads: LazySlice<AtomicU32>,
    next: LazySlice<AtomicU32>,
    locks: [Mutex<()>; LOCKS],
}

impl Table {
    pub(crate) fn new(frames: u32) -> Result<Self> {
        Ok(Self {
            heads: LazySlice::new((frames as usize).next_power_of_two())?,
            next: LazySlice::new(frames as usize)?,
            locks: [const { Mutex::new(()) }; LOCKS],
        })
    }

    #[inline]
    fn bucket(&self, page: PageId) -> usize {
        page as usize & (self.heads.len() - 1)
    }

    /// The first frame of the page's chain, which is nearly always the page's own if it has one.
    #[inline]
    pub(crate) fn first_guess(&self, page: PageId) -> Option<FrameIndex> {
        self.heads[self.bucket(page)].load(Acquire).checked_sub(1)
    }

    fn chain(&self, page: PageId) -> impl Iterator<Item = FrameIndex> {
        let follow = |frame: &FrameIndex| self.next[*frame as usize].load(Acquire).checked_sub(1);
        std::iter::successors(self.first_guess(page), follow)
    }

    /// Looks without locking. A chain that changes meanwhile can give a wrong frame or none.
    #[inline]
    pub(crate) fn guess(&self, arena: &Arena, page: PageId) -> Option<FrameIndex> {
        // Bounded, because frames that move between chains could lead in circles.
        const LONGEST_WALK: usize = 16;
        let first = self.first_guess(page)?;
        if arena.page(first) == page {
            return Some(first);
        }
        self.chain(page).take(LONGEST_WALK).find(|&frame| arena.page(frame) == page)
    }

    /// Locks the page's chain. A frame gains and loses residence only under this lock.
    pub(crate) fn lock(&self, page: PageId) -> Chain<'_> {
        Chain { table: self, page, _guard: self.locks[self.bucket(page) % LOCKS].lock() }
    }
}

pub(crate) struct Chain<'a> {
    table: &'a Table,
    page: PageId,
    _guard: MutexGuard<'a, ()>,
}

impl Chain<'_> {
    pub(crate) fn find(&self, arena: &Arena) -> Option<FrameIndex> {
        self.table.chain(self.page).find(|&frame| arena.page(frame) == self.page)
    }

    pub(crate) fn link(&self, frame: FrameIndex) {
        let head = &self.table.heads[self.table.bucket(self.page)];
        self.table.next[frame as usize].store(head.load(Acquire), Release);
        head.store(frame + 1, Release);
    }

    pub(crate) fn unlink(&self, frame: FrameIndex) {
        let mut link = &self.table.heads[self.table.bucket(self.page)];
        while link.load(Acquire) != frame + 1 {
            link = &self.table.next[link.load(Acquire) as usize - 1];
        }
        link.store(self.table.next[frame as usize].load(Acquire), Release);
    }
}
