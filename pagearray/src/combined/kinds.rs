use std::sync::Arc;

use tamarack_base::{Error, Result};

use super::Combined;
use super::layout::Layout;
use crate::{PageArray, PageMut, PageRef, shape};

/// Pages dealt in turn to several arrays, to spread the load over their devices.
///
/// With `n` parts, page `i` is page `i / n` of part `i % n`. Nothing records that, so always give
/// the same parts in the same order. The limit is `n` times the smallest limit of a part.
///
/// The whole is read-only or uses direct I/O if any part does, and is empty or fully mapped if all
/// are. Closing it closes the parts; dropping it only lets go of them.
///
/// ```
/// use std::sync::Arc;
/// use tamarack_pagearray::{MemoryPageArray, PageArray, StripedPageArray};
///
/// let even = Arc::new(MemoryPageArray::new(512)?);
/// let odd = Arc::new(MemoryPageArray::new(512)?);
/// let array = StripedPageArray::new(vec![even.clone(), odd.clone()])?;
/// array.expand_page_count(5)?;
/// assert_eq!((even.page_count()?, odd.page_count()?), (3, 2));
/// # Ok::<(), tamarack_base::Error>(())
/// ```
#[derive(Debug)]
pub struct StripedPageArray(Combined);

impl StripedPageArray {
    /// Combines one or more different arrays that have the same page size.
    pub fn new(parts: Vec<Arc<dyn PageArray>>) -> Result<Self> {
        if parts.is_empty() {
            return Err(shape::invalid("a striped array needs at least one part"));
        }
        let names: Vec<_> = parts.iter().map(|part| part.name()).collect();
        let name = format!("the stripes [{}]", names.join(", "));
        let layout = Layout::Striped { parts: parts.len() as u64 };
        Ok(Self(Combined::new(name, layout, parts)?).parallel_sync(true))
    }

    /// Sets whether a sync runs on a thread for each part, as it does at first. Turn it off on a
    /// simulated disk, which replays only if its calls keep their order.
    #[must_use]
    pub fn parallel_sync(self, parallel_sync: bool) -> Self {
        Self(Combined { parallel_sync, ..self.0 })
    }
}

/// An array that continues in a second one from a given page on.
///
/// It rescues a database whose disk is full: borrow room on another disk, delete and compact until
/// the second array is empty, then go back to the first alone.
///
/// The whole is read-only or uses direct I/O if either part does, and is empty or fully mapped if
/// both are. Closing it closes the parts; dropping it only lets go of them.
///
/// ```
/// use std::sync::Arc;
/// use tamarack_pagearray::{MemoryPageArray, PageArray, SpilloverPageArray};
///
/// let full = Arc::new(MemoryPageArray::with_limit(512, 10)?);
/// let spare = Arc::new(MemoryPageArray::new(512)?);
/// let array = SpilloverPageArray::new(full, 10, spare.clone())?;
/// array.write_page(10, &[7; 512])?;
/// assert_eq!(spare.page_count()?, 1);
///
/// array.truncate_page_count(10)?;
/// assert!(spare.is_empty()?);
/// # Ok::<(), tamarack_base::Error>(())
/// ```
#[derive(Debug)]
pub struct SpilloverPageArray(Combined);

impl SpilloverPageArray {
    /// Keeps the pages below `spill_at` in `first`, and page `spill_at + i` as page `i` of
    /// `second`. Nothing records `spill_at`, so give the same one until `second` is empty again.
    ///
    /// The arrays must have the same page size, and `spill_at` must be above zero and at least
    /// `first`'s page count. If `first`'s limit is below `spill_at`, it is the limit of the whole.
    pub fn new(
        first: Arc<dyn PageArray>,
        spill_at: u64,
        second: Arc<dyn PageArray>,
    ) -> Result<Self> {
        let least = first.page_count()?.max(1);
        if spill_at < least {
            return Err(shape::invalid(format!(
                "{} cannot spill over at page {spill_at}: choose page {least} or later",
                first.name()
            )));
        }
        let name = format!("{} (from page {spill_at}, {})", first.name(), second.name());
        Combined::new(name, Layout::Spillover { at: spill_at }, vec![first, second]).map(Self)
    }
}

macro_rules! forward {
    ($($method:ident($($argument:ident: $type:ty),*) -> $output:ty;)*) => {
        $(fn $method(&self, $($argument: $type),*) -> $output {
            self.0.$method($($argument),*)
        })*
    };
}

macro_rules! forward_to_combined {
    ($kind:ty) => {
        impl PageArray for $kind {
            forward! {
                name() -> String;
                page_size() -> usize;
                is_direct_io() -> bool;
                buffer_alignment() -> usize;
                is_fully_mapped() -> bool;
                is_read_only() -> bool;
                is_empty() -> Result<bool>;
                page_count() -> Result<u64>;
                page_count_limit() -> Result<Option<u64>>;
                truncate_page_count(count: u64) -> Result<()>;
                expand_page_count(count: u64) -> Result<()>;
                read_page_prefix(index: u64, prefix: &mut [u8]) -> Result<()>;
                write_pages(first: u64, pages: &[&[u8]]) -> Result<()>;
                evict_page(index: u64, page: &mut Box<[u8]>) -> Result<()>;
                direct_page(index: u64) -> Result<PageRef>;
                dirty_page(index: u64) -> Result<PageMut>;
                sync(metadata: bool) -> Result<()>;
                sync_page(index: u64) -> Result<()>;
                release_cache() -> ();
                close_with_cause(cause: Option<&Error>) -> Result<()>;
                is_closed() -> bool;
            }
        }
    };
}

forward_to_combined!(StripedPageArray);
forward_to_combined!(SpilloverPageArray);
