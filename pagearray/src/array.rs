use std::fmt::Debug;

use tamarack_base::{Error, Result};

use crate::{PageMut, PageRef, shape};

/// An array of pages of one size, numbered from zero and shared between threads.
///
/// A page that was never written reads as zeros. Calls on different pages do not disturb each
/// other. A read that overlaps a write of the same page may see parts of both versions.
///
/// | Error kind | Cause |
/// |---|---|
/// | `InvalidArgument` | A buffer has the wrong length. Nothing was read or written |
/// | `Io` | The device failed, or a read is past the end, for which [`Error::io_error`] is `UnexpectedEof` |
/// | `Full` | A write is past the [limit](Self::page_count_limit), or the disk is full |
/// | `ReadOnly` | A write was asked of a [read-only](Self::is_read_only) array |
/// | `InUse` | The page is [lent](Self::direct_page) in a way that rules the call out |
/// | `Unsupported` | A page was asked on loan of an array that is not fully mapped |
/// | `NeedsReopen` | An earlier [sync](Self::sync) failed |
/// | `Closed` | The array is closed. Every call that returns a `Result` says so, except closing |
pub trait PageArray: Debug + Send + Sync {
    /// What to call the array in a message, such as its file's path.
    fn name(&self) -> String;

    /// The length of every page in bytes.
    fn page_size(&self) -> usize;

    /// Whether reads and writes bypass the operating system's cache.
    fn is_direct_io(&self) -> bool {
        false
    }

    /// Buffers whose address is a multiple of this power of two go straight to the device. Others
    /// work too, at the cost of a copy.
    #[doc(alias = "directPageSize")]
    fn buffer_alignment(&self) -> usize {
        1
    }

    /// Whether every page has a fixed address in memory, so that it can be
    /// [lent](Self::direct_page) instead of copied.
    fn is_fully_mapped(&self) -> bool {
        false
    }

    /// Whether writes are refused.
    fn is_read_only(&self) -> bool;

    /// Whether the array is new or has been emptied, so that there is nothing in it to lose.
    fn is_empty(&self) -> Result<bool> {
        Ok(self.page_count()? == 0)
    }

    /// The number of pages. All below it can be read, and no others.
    fn page_count(&self) -> Result<u64>;

    /// The most pages that the array will hold, or `None` if only its device limits it. It does not
    /// change while the array is open.
    fn page_count_limit(&self) -> Result<Option<u64>>;

    /// Discards the pages from `count` on. It never grows the array, and does nothing to one that
    /// is read-only or of a fixed size.
    fn truncate_page_count(&self, count: u64) -> Result<()>;

    /// Grows the array to `count` pages and reserves their space, so that a full disk shows here
    /// and not in a later write. It never shrinks the array, and does nothing to one that is
    /// read-only or of a fixed size.
    fn expand_page_count(&self, count: u64) -> Result<()>;

    /// Copies a page into `page`, which must be exactly one page long.
    fn read_page(&self, index: u64, page: &mut [u8]) -> Result<()> {
        shape::check_page(self, page)?;
        self.read_page_prefix(index, page)
    }

    /// Copies consecutive pages from `first` on into `pages`, which must be whole pages long.
    fn read_pages(&self, first: u64, pages: &mut [u8]) -> Result<()> {
        (first..)
            .zip(pages.chunks_mut(self.page_size()))
            .try_for_each(|(index, page)| self.read_page(index, page))
    }

    /// Fills `prefix`, which must be at most one page long, from the start of a page.
    fn read_page_prefix(&self, index: u64, prefix: &mut [u8]) -> Result<()>;

    /// Writes a page, growing the array if need be. Reads see it at once, and it is durable after
    /// the next [`sync`](Self::sync). After an error, any part of it may have been written.
    fn write_page(&self, index: u64, page: &[u8]) -> Result<()> {
        self.write_pages(index, &[page])
    }

    /// Writes consecutive pages from `first` on, in as few system calls as possible. After an
    /// error, any part of them may have been written.
    fn write_pages(&self, first: u64, pages: &[&[u8]]) -> Result<()>;

    /// Writes a page whose buffer the caller is done with. The array may keep the buffer instead
    /// of copying it, and leave another of the same length and unspecified contents in its place.
    /// After an error the buffer is as it was.
    fn evict_page(&self, index: u64, page: &mut Box<[u8]>) -> Result<()> {
        self.write_page(index, page)
    }

    /// Copies one page over another, growing the array if need be.
    fn copy_page(&self, from: u64, to: u64) -> Result<()> {
        let mut page = vec![0; self.page_size()];
        self.read_page(from, &mut page)?;
        self.write_page(to, &page)
    }

    /// Lends a page of a [fully mapped](Self::is_fully_mapped) array for reading in place.
    ///
    /// As with a `RefCell`, a page has many readers or one writer. A call that conflicts with a
    /// loan fails with `InUse` and never waits, so loans cannot deadlock.
    #[doc(alias = "directPageAddress")]
    fn direct_page(&self, _index: u64) -> Result<PageRef> {
        Err(shape::cannot_lend(self))
    }

    /// Lends a page of a [fully mapped](Self::is_fully_mapped) array for changing in place. Until
    /// the loan is dropped, every other use of that page fails with `InUse`.
    fn dirty_page(&self, _index: u64) -> Result<PageMut> {
        Err(shape::cannot_lend(self))
    }

    /// As [`dirty_page`](Self::dirty_page), with the page first set to `source`, which may be
    /// another page on loan.
    #[doc(alias = "copyPageFromAddress")]
    fn copy_page_from(&self, source: &[u8], to: u64) -> Result<PageMut> {
        shape::check_page(self, source)?;
        let mut page = self.dirty_page(to)?;
        page.copy_from_slice(source);
        Ok(page)
    }

    /// Makes all finished writes and the page count durable. With `metadata`, the file's times
    /// and other attributes are made durable too.
    ///
    /// A failed sync may have lost writes that reads still see, so all later syncs of the same file
    /// fail as well.
    fn sync(&self, metadata: bool) -> Result<()>;

    /// Makes one page durable, and perhaps others. It is not an error if there is no such page.
    fn sync_page(&self, _index: u64) -> Result<()> {
        self.sync(false)
    }

    /// Hints that the operating system need not keep its copy of the pages that are on disk.
    fn release_cache(&self) {}

    /// Waits for calls in flight, then releases the file or memory, without a sync. Closing again
    /// does nothing. Dropping an array releases the same things.
    fn close(&self) -> Result<()> {
        self.close_with_cause(None)
    }

    /// As [`close`](Self::close). The errors of later calls will quote `cause`.
    fn close_with_cause(&self, cause: Option<&Error>) -> Result<()>;

    /// Whether the array has been closed.
    fn is_closed(&self) -> bool;
}
