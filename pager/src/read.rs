//! Three ways to read a page: pinned for a moment, lent for as long as the caller likes, and
//! peeked at without writing to any shared memory.

use std::fmt;
use std::ops::{Deref, Range};

use tamarack_base::{ErrorKind, Result};

use crate::cache::Cache;
use crate::frame::{Leased, Peeker, Pinned, Trickle, Version};
use crate::{PageId, PageSet, Pager};

impl Pager {
    /// Pins the page's current image, loading it if need be.
    #[inline]
    pub fn read(&self, page: PageId) -> Result<Page<'_>> {
        let cache = &self.0.cache;
        Ok(Page { cache, pinned: cache.pin(page)? })
    }

    /// Starts reading cached pages without pinning them. `None` if this thread is doing so
    /// already, or is one of more than 256 that do; [`read`](Pager::read) always works.
    #[inline]
    #[doc(hidden)]
    pub fn peek(&self) -> Option<Peek<'_>> {
        let cache = &self.0.cache;
        Some(Peek { cache, peeker: Peeker::new(&cache.arena)? })
    }

    /// Whether an image is still the page's current one, and still in the cache.
    #[inline]
    #[doc(hidden)]
    pub fn is_current(&self, version: Version) -> bool {
        self.0.cache.arena.is_current(version)
    }

    /// Whether a page is in the cache. It may leave or come at any moment.
    pub fn is_cached(&self, page: PageId) -> bool {
        let cache = &self.0.cache;
        cache.table.guess(&cache.arena, page).is_some()
    }

    /// The pages that are in the cache.
    pub fn cached_pages(&self) -> PageSet {
        let arena = &self.0.cache.arena;
        (0..arena.touched())
            .filter(|&frame| arena.state(frame).is_resident())
            .map(|frame| arena.page(frame))
            .collect()
    }

    /// Loads as many of `pages` as the cache holds. Those that are free or damaged are passed over.
    pub fn prime(&self, pages: impl IntoIterator<Item = PageId>) -> Result<()> {
        for page in pages.into_iter().take(self.0.cache.frames as usize) {
            match self.read(page) {
                Err(error) if error.kind() != ErrorKind::Corrupt => return Err(error),
                _ => {}
            }
        }
        Ok(())
    }

    /// Prepares to load a cached page into the processor's cache in about this many steps.
    #[doc(hidden)]
    pub fn trickle(&self, page: PageId, steps: usize) -> Trickle {
        let cache = &self.0.cache;
        cache
            .table
            .first_guess(page)
            .map(|frame| cache.arena.trickle(frame, steps))
            .unwrap_or_default()
    }

    /// Starts loading some bytes of a cached page into the processor's cache.
    #[inline]
    pub fn prefetch(&self, page: PageId, bytes: Range<usize>) {
        let cache = &self.0.cache;
        if let Some(frame) = cache.table.first_guess(page) {
            cache.arena.prefetch(frame, bytes.start..bytes.end.min(cache.arena.page_size()));
        }
    }
}

/// An image of a page. It never changes: a writer that finds it held makes a copy.
pub struct Page<'a> {
    cache: &'a Cache,
    pinned: Pinned<'a>,
}

impl Page<'_> {
    /// The page's id.
    #[inline]
    pub fn id(&self) -> PageId {
        self.pinned.page()
    }

    /// Names this image, for [`Pager::is_current`].
    #[inline]
    #[doc(hidden)]
    pub fn version(&self) -> Version {
        self.pinned.version()
    }

    /// Keeps the image without a copy, unless too much of the cache is kept that way already.
    #[inline]
    pub fn try_lend(self) -> std::result::Result<LentPage, Self> {
        match self.cache.lease() {
            Some(lease) => Ok(LentPage(Loan::Frame(self.pinned.into_leased(lease)))),
            None => Err(self),
        }
    }

    /// Keeps the image, as a copy if too much of the cache is kept already.
    #[inline]
    pub fn lend(self) -> LentPage {
        self.try_lend().unwrap_or_else(|page| LentPage(Loan::Copy((*page).into())))
    }
}

impl Deref for Page<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.pinned.bytes()
    }
}

impl fmt::Debug for Page<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Page").field(&self.version()).finish()
    }
}

/// An image of a page that may be kept for any time, even after the pager is gone.
pub struct LentPage(Loan);

enum Loan {
    Frame(Leased),
    Copy(Box<[u8]>),
}

impl Deref for LentPage {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Loan::Frame(leased) => leased.bytes(),
            Loan::Copy(bytes) => bytes,
        }
    }
}

impl fmt::Debug for LentPage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LentPage").finish_non_exhaustive()
    }
}

/// Reads one cached page at a time, at no cost to other readers of the same page.
pub struct Peek<'a> {
    cache: &'a Cache,
    peeker: Peeker<'a>,
}

impl Peek<'_> {
    /// The page's current image. `None`, without waiting, if it is not cached or is being changed.
    #[inline]
    pub fn page(&mut self, page: PageId) -> Option<(&[u8], Version)> {
        self.peeker.peek(self.cache.table.guess(&self.cache.arena, page)?, page)
    }
}

impl fmt::Debug for Peek<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Peek").finish_non_exhaustive()
    }
}
