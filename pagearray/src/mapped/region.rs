//! Safe access to the pages of a mapping. Nothing else in the crate touches mapped bytes.
//!
//! Each page belongs to a shard, which has a lock and a list of the pages on loan. A page's bytes
//! are reached in only four ways, and no two that conflict can overlap:
//!
//! | Way | Shard lock | Loans of the page |
//! |---|---|---|
//! | Copying out | shared, throughout | none, or shared |
//! | Copying in | exclusive, throughout | none |
//! | [`PageRef`] | exclusive, to begin and end | shared |
//! | [`PageMut`] | exclusive, to begin and end | only itself |
//!
//! The lock also orders each access after the conflicting ones before it.
#![expect(unsafe_code, reason = "mapped memory is reached through raw pointers")]

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::{array, fmt, fs, io, ptr};

use memmap2::{MmapOptions, MmapRaw};
use parking_lot::RwLock;

const SHARDS: usize = 64;

enum Loan {
    Shared(usize),
    Exclusive,
}

/// A loan of the page rules the access out.
pub(super) struct Lent;

type Shard = RwLock<BTreeMap<u64, Loan>>;

pub(super) struct Region {
    map: MmapRaw,
    page_size: usize,
    writable: bool,
    shards: [Shard; SHARDS],
}

impl Region {
    pub(super) fn anonymous(page_size: usize, len: usize) -> io::Result<Self> {
        Ok(Self::new(MmapOptions::new().len(len).map_anon()?.into(), page_size, true))
    }

    /// # Safety
    ///
    /// While the region lives, the file must stay at least `len` bytes long, and nothing else may
    /// change those bytes or, if `writable`, hold a reference to them.
    pub(super) unsafe fn of_file(
        file: &fs::File,
        page_size: usize,
        len: usize,
        writable: bool,
    ) -> io::Result<Self> {
        let mut how = MmapOptions::new();
        how.len(len);
        let map = if writable { how.map_raw(file) } else { how.map_raw_read_only(file) }?;
        Ok(Self::new(map, page_size, writable))
    }

    fn new(map: MmapRaw, page_size: usize, writable: bool) -> Self {
        Self { map, page_size, writable, shards: array::from_fn(|_| Shard::default()) }
    }

    pub(super) fn read(&self, index: u64, prefix: &mut [u8]) -> Result<(), Lent> {
        let loans = self.shard(index).read();
        if let Some(Loan::Exclusive) = loans.get(&index) {
            return Err(Lent);
        }
        // SAFETY: the page is mapped. The shared lock keeps out writes and new loans, and there is
        // no exclusive loan, so nothing changes the page or has it as `prefix`.
        let page = unsafe { &*self.page(index) };
        prefix.copy_from_slice(&page[..prefix.len()]);
        Ok(())
    }

    pub(super) fn write(&self, index: u64, bytes: &[u8]) -> Result<(), Lent> {
        assert!(self.writable);
        let loans = self.shard(index).write();
        if loans.contains_key(&index) {
            return Err(Lent);
        }
        // SAFETY: the page is mapped for writing. The exclusive lock keeps out copies and new
        // loans, and there is no loan, so nothing else refers to the page, `bytes` included.
        let page = unsafe { &mut *self.page(index) };
        page.copy_from_slice(bytes);
        Ok(())
    }

    pub(super) fn lend(self: &Arc<Self>, index: u64) -> Result<PageRef, Lent> {
        match self.shard(index).write().entry(index).or_insert(Loan::Shared(0)) {
            // Each reader holds the `Arc`, whose own count would abort before this one wrapped.
            Loan::Shared(readers) => *readers += 1,
            Loan::Exclusive => return Err(Lent),
        }
        Ok(PageRef(Borrowed { region: Arc::clone(self), index }))
    }

    pub(super) fn lend_mut(self: &Arc<Self>, index: u64) -> Result<PageMut, Lent> {
        assert!(self.writable);
        match self.shard(index).write().entry(index) {
            Entry::Vacant(free) => free.insert(Loan::Exclusive),
            Entry::Occupied(_) => return Err(Lent),
        };
        Ok(PageMut(Borrowed { region: Arc::clone(self), index }))
    }

    /// Writes changed pages to the file: the one given, or else all.
    pub(super) fn flush(&self, index: Option<u64>) -> io::Result<()> {
        match index {
            Some(index) => self.map.flush_range(self.offset(index), self.page_size),
            None if self.map.len() == 0 => Ok(()),
            None => self.map.flush(),
        }
    }

    pub(super) fn advise_random_access(&self) -> io::Result<()> {
        #[cfg(unix)]
        self.map.advise(memmap2::Advice::Random)?;
        Ok(())
    }

    fn shard(&self, index: u64) -> &Shard {
        &self.shards[index as usize % SHARDS]
    }

    /// Callers have checked the index. It is checked again so that soundness rests on this file.
    fn offset(&self, index: u64) -> usize {
        assert!(index < (self.map.len() / self.page_size) as u64);
        index as usize * self.page_size
    }

    /// The page's bytes, all within the mapping.
    fn page(&self, index: u64) -> *mut [u8] {
        let start = self.map.as_mut_ptr().wrapping_add(self.offset(index));
        ptr::slice_from_raw_parts_mut(start, self.page_size)
    }
}

/// One loan in a shard's list, taken off it on drop.
struct Borrowed {
    region: Arc<Region>,
    index: u64,
}

impl Borrowed {
    fn bytes(&self) -> &[u8] {
        // SAFETY: `region` keeps the page mapped. While this loan is listed, only an exclusive
        // holder can change the page, and that would be `self`, which is borrowed.
        unsafe { &*self.region.page(self.index) }
    }
}

impl Drop for Borrowed {
    fn drop(&mut self) {
        let mut loans = self.region.shard(self.index).write();
        match loans.get_mut(&self.index) {
            Some(Loan::Shared(readers @ 2..)) => *readers -= 1,
            _ => _ = loans.remove(&self.index),
        }
    }
}

impl fmt::Debug for Borrowed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes", self.region.page_size)
    }
}

/// A mapped page lent by [`direct_page`](crate::PageArray::direct_page). It cannot change until
/// this is dropped, and it stays mapped even if the array is closed.
#[derive(Debug)]
pub struct PageRef(Borrowed);

impl Deref for PageRef {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.0.bytes()
    }
}

/// A mapped page lent by [`dirty_page`](crate::PageArray::dirty_page). A change is durable after
/// the next sync. The page stays mapped even if the array is closed.
#[derive(Debug)]
pub struct PageMut(Borrowed);

impl Deref for PageMut {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.0.bytes()
    }
}

impl DerefMut for PageMut {
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: `region` keeps the page mapped, and `lend_mut` saw that it is writable. This is
        // the page's only loan, which keeps out copies too, and `self` is borrowed exclusively.
        unsafe { &mut *self.0.region.page(self.0.index) }
    }
}
