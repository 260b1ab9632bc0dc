//! Zeroed memory that costs nothing until it is touched, and hints to the processor.

use std::marker::PhantomData;
use std::ops::{Deref, Range};
use std::sync::atomic::AtomicU32;

use memmap2::{MmapOptions, MmapRaw};
use tamarack_base::{Error, Result};

/// Reserves `len` bytes of zeroed, page-aligned address space.
pub(super) fn reserve(len: usize) -> Result<MmapRaw> {
    match MmapOptions::new().len(len).no_reserve_swap().map_anon() {
        Ok(mapping) => Ok(mapping.into()),
        Err(cause) => Err(Error::from(cause).context(format_args!(
            "cannot reserve {len} bytes for the cache (try a smaller cache size)"
        ))),
    }
}

/// Asks for huge pages, which spare random reads most of their TLB misses.
pub(super) fn prefer_huge_pages(mapping: &MmapRaw) {
    // The start keeps small pages, so that a small database stays small in memory.
    const SMALL_START: usize = 2 << 20;
    if let Some(len) = mapping.len().checked_sub(SMALL_START).filter(|&len| len > 0) {
        // Only a hint: a kernel without huge pages refuses it, and all still works.
        #[cfg(target_os = "linux")]
        let _ = mapping.advise_range(memmap2::Advice::HugePage, SMALL_START, len);
        #[cfg(not(target_os = "linux"))]
        let _ = len;
    }
}

/// A type for which all-zero bytes are a value.
///
/// # Safety
///
/// Zeroed memory must be a valid value, and the alignment must be at most 4096.
pub(crate) unsafe trait Zeroable: Sync {}

// SAFETY: an `AtomicU32` has the representation of a `u32`.
unsafe impl Zeroable for AtomicU32 {}

/// A fixed-length slice whose memory is committed as it is first written.
pub(crate) struct LazySlice<T> {
    mapping: MmapRaw,
    len: usize,
    element: PhantomData<T>,
}

impl<T: Zeroable> LazySlice<T> {
    pub(crate) fn new(len: usize) -> Result<Self> {
        let mapping = reserve(len.saturating_mul(size_of::<T>()))?;
        Ok(Self { mapping, len, element: PhantomData })
    }
}

impl<T: Zeroable> Deref for LazySlice<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the mapping is page-aligned, holds `len` elements, began as zeros, which are
        // valid for `T`, and is reached through this shared slice only.
        unsafe { std::slice::from_raw_parts(self.mapping.as_ptr().cast(), self.len) }
    }
}

pub(super) const CACHE_LINE: usize = 64;

/// Starts loading `bytes` into the processor's cache.
#[inline]
pub fn prefetch(bytes: &[u8]) {
    let skew = bytes.as_ptr().addr() % CACHE_LINE;
    prefetch_lines(bytes.as_ptr().wrapping_sub(skew), (skew + bytes.len()).div_ceil(CACHE_LINE));
}

/// Loads a page into the processor's cache a few lines at a time. Asked for all at once, a
/// processor drops most of them.
#[derive(Clone, Debug, Default)]
pub struct Trickle {
    /// The addresses that are left.
    addresses: Range<usize>,
    lines_per_step: usize,
}

impl Trickle {
    pub(super) fn new(start: *const u8, len: usize, steps: usize) -> Self {
        const MOST_AT_ONCE: usize = 16;
        let lines_per_step = (len / CACHE_LINE).div_ceil(steps.max(1)).min(MOST_AT_ONCE);
        Self { addresses: start.addr()..start.addr() + len, lines_per_step }
    }

    /// Starts loading the next few lines, if any are left.
    #[inline]
    pub fn step(&mut self) {
        let lines = self.lines_per_step.min(self.addresses.len() / CACHE_LINE);
        prefetch_lines(std::ptr::without_provenance(self.addresses.start), lines);
        self.addresses.start += lines * CACHE_LINE;
    }
}

#[inline]
pub(super) fn prefetch_lines(start: *const u8, lines: usize) {
    for line in 0..lines {
        let address = start.wrapping_add(line * CACHE_LINE);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: every x86-64 has SSE, and a prefetch neither reads a value nor faults.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
        }
        #[cfg(not(target_arch = "x86_64"))]
        let _ = address;
    }
}
