//! Changing, allocating and freeing pages.
//!
//! Whatever can fail comes first: latching, [`Operation::draft`], [`Operation::allocate`] and
//! [`PageWriter::modify`]. Installing drafts and freeing cannot fail, so a change to several pages
//! can be made all or nothing.

use std::fmt;
use std::ops::Deref;

use tamarack_base::Result;

use crate::cache::Cache;
use crate::frame::{Blank, Latched, Purpose, Version};
use crate::generation::{Parity, Pass};
use crate::{PageId, Pager};

impl Pager {
    /// Starts a set of changes that a checkpoint takes whole or not at all. Operations run side
    /// by side and may nest. Keep each short: while a cut waits for one, new ones wait too.
    #[inline]
    pub fn operation(&self) -> Operation<'_> {
        Operation { cache: &self.0.cache, pass: self.0.gate.enter() }
    }
}

/// The right to change pages. See [`Pager::operation`].
pub struct Operation<'a> {
    cache: &'a Cache,
    pass: Pass<'a>,
}

impl Operation<'_> {
    #[inline]
    fn writer<'a>(&'a self, page: PageId, latched: Latched<'a>) -> PageWriter<'a> {
        PageWriter { cache: self.cache, parity: self.pass.parity, page, latched }
    }

    /// Becomes the page's one writer, waiting for any other. Readers are not held up yet.
    #[inline]
    pub fn latch(&self, page: PageId) -> Result<PageWriter<'_>> {
        Ok(self.writer(page, self.cache.latch(page)?))
    }

    /// As [`latch`](Operation::latch), but `None` where that would have to read from disk.
    pub fn latch_cached(&self, page: PageId) -> Option<PageWriter<'_>> {
        Some(self.writer(page, self.cache.latch_resident(page)?))
    }

    /// A private page of zeros in which to build an image.
    pub fn draft(&self) -> Result<Draft<'_>> {
        let mut blank = self.cache.blank(Purpose::Write)?;
        blank.bytes_mut().fill(0);
        Ok(Draft(blank))
    }

    /// Gives a draft an id of its own. The id is never 0 and is below 2^48.
    pub fn allocate<'a>(&'a self, draft: Draft<'a>) -> Result<PageWriter<'a>> {
        assert!(draft.0.is_in(&self.cache.arena), "the draft is of another pager");
        let page = self.cache.store.allocate_id()?;
        Ok(self.writer(page, self.cache.install(page, draft.0, self.pass.parity)))
    }

    /// Frees a page without reading it. This thread must not have it latched.
    pub fn free(&self, page: PageId) {
        self.free_many(&[page]);
    }

    pub(crate) fn free_many(&self, pages: &[PageId]) {
        for &page in pages {
            if let Some(latched) = self.cache.latch_unread(page) {
                self.cache.remove(page, latched, Some(self.pass.parity));
            }
        }
        self.cache.store.free_ids(pages, self.pass.parity);
    }
}

impl fmt::Debug for Operation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Operation").finish_non_exhaustive()
    }
}

/// An image that no other thread can see yet.
pub struct Draft<'a>(Blank<'a>);

impl Draft<'_> {
    /// The bytes of the image.
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        self.0.bytes_mut()
    }
}

impl fmt::Debug for Draft<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Draft").finish_non_exhaustive()
    }
}

/// The latch on a page. From the first change until this is dropped, new readers wait.
pub struct PageWriter<'a> {
    cache: &'a Cache,
    parity: Parity,
    page: PageId,
    latched: Latched<'a>,
}

impl<'a> PageWriter<'a> {
    /// The page's id.
    pub fn id(&self) -> PageId {
        self.page
    }

    /// Names the current image.
    #[doc(hidden)]
    pub fn version(&self) -> Version {
        self.latched.version()
    }

    /// The bytes, to change: in place if nobody else needs the image, and a copy otherwise.
    /// Only the first call can fail.
    #[inline]
    pub fn modify(&mut self) -> Result<&mut [u8]> {
        if !self.latched.try_exclusive(self.parity) {
            self.copy()?;
        }
        Ok(self.latched.bytes_mut().expect("the frame is exclusive or new"))
    }

    #[cold]
    fn copy(&mut self) -> Result<()> {
        let mut blank = self.cache.blank(Purpose::Write)?;
        blank.bytes_mut().copy_from_slice(self.latched.bytes());
        self.replace(Draft(blank));
        Ok(())
    }

    /// Makes a draft the page's image.
    pub fn replace(&mut self, draft: Draft<'a>) {
        assert!(draft.0.is_in(&self.cache.arena), "the draft is of another pager");
        self.cache.replace(self.page, &mut self.latched, draft.0, self.parity);
    }

    /// Frees the page. Readers keep the images that they hold.
    pub fn free(self) {
        self.cache.remove(self.page, self.latched, Some(self.parity));
        self.cache.store.free_ids(&[self.page], self.parity);
    }
}

impl Deref for PageWriter<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.latched.bytes()
    }
}

impl fmt::Debug for PageWriter<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("PageWriter").field(&self.page).finish()
    }
}
