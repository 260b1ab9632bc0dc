//! Arrays made of other arrays. Both kinds are one implementation with different layouts.

mod kinds;
mod layout;

use std::collections::HashSet;
use std::sync::Arc;
use std::{fmt, panic, thread};

use tamarack_base::{Error, Result};

pub use self::kinds::{SpilloverPageArray, StripedPageArray};
use self::layout::Layout;
use crate::gate::Gate;
use crate::{PageArray, PageMut, PageRef, shape};

type Part = Arc<dyn PageArray>;

struct Combined {
    layout: Layout,
    page_size: usize,
    limit: Option<u64>,
    /// The limit, or what stands for none.
    capacity: u64,
    buffer_alignment: usize,
    direct_io: bool,
    fully_mapped: bool,
    read_only: bool,
    parallel_sync: bool,
    parts: Gate<Vec<Part>>,
}

impl Combined {
    /// There must be at least one part.
    fn new(name: String, layout: Layout, parts: Vec<Part>) -> Result<Self> {
        let page_size = parts[0].page_size();
        shape::check_page_size(page_size)?;
        let mut seen = HashSet::new();
        let mut limits = Vec::new();
        for (number, part) in parts.iter().enumerate() {
            if part.page_size() != page_size {
                let (first, other, size) = (parts[0].name(), part.name(), part.page_size());
                return Err(shape::invalid(format!(
                    "cannot combine {first}, with pages of {page_size} bytes, and {other}, with \
                     pages of {size}"
                )));
            }
            if !seen.insert(Arc::as_ptr(part).addr()) {
                return Err(shape::invalid(format!("cannot combine {} with itself", part.name())));
            }
            limits.extend(part.page_count_limit()?.and_then(|limit| layout.limit(number, limit)));
        }
        let addressable = shape::addressable_pages(page_size);
        let limit = limits.into_iter().min().map(|limit| limit.min(addressable));
        Ok(Self {
            layout,
            page_size,
            limit,
            capacity: limit.unwrap_or(addressable),
            buffer_alignment: parts.iter().map(|part| part.buffer_alignment()).fold(1, usize::max),
            direct_io: parts.iter().any(|part| part.is_direct_io()),
            fully_mapped: parts.iter().all(|part| part.is_fully_mapped()),
            read_only: parts.iter().any(|part| part.is_read_only()),
            parallel_sync: false,
            parts: Gate::new(name, parts),
        })
    }

    fn locate<'a>(&self, parts: &'a [Part], index: u64) -> (&'a Part, u64) {
        let (part, local) = self.layout.locate(index);
        (&parts[part], local)
    }

    /// One more than the last page of any part. Writes out of order leave other parts short of it.
    fn count(&self, parts: &[Part]) -> Result<u64> {
        let mut count = 0;
        for (number, part) in parts.iter().enumerate() {
            count = count.max(self.layout.extent(number, part.page_count()?));
        }
        Ok(count.min(self.capacity))
    }
}

/// Runs every call, even after one has failed, and returns the first error.
fn all(calls: impl Iterator<Item = Result<()>>) -> Result<()> {
    calls.collect::<Vec<_>>().into_iter().collect()
}

fn sync_in_parallel(parts: &[Part], metadata: bool) -> Result<()> {
    thread::scope(|scope| {
        let start = |part| {
            let sync = move || PageArray::sync(part, metadata);
            thread::Builder::new().spawn_scoped(scope, sync).map_err(|_| part)
        };
        let others: Vec<_> = parts[1..].iter().map(|part| start(&**part)).collect();
        let first = parts[0].sync(metadata);
        first.and(all(others.into_iter().map(|started| match started {
            Ok(thread) => thread.join().unwrap_or_else(|payload| panic::resume_unwind(payload)),
            // Having no thread to spare is no reason to fail a sync.
            Err(part) => part.sync(metadata),
        })))
    })
}

impl PageArray for Combined {
    fn name(&self) -> String {
        self.parts.name().into()
    }

    fn page_size(&self) -> usize {
        self.page_size
    }

    fn is_direct_io(&self) -> bool {
        self.direct_io
    }

    fn buffer_alignment(&self) -> usize {
        self.buffer_alignment
    }

    fn is_fully_mapped(&self) -> bool {
        self.fully_mapped
    }

    fn is_read_only(&self) -> bool {
        self.read_only
    }

    fn is_empty(&self) -> Result<bool> {
        self.parts.enter()?.iter().try_fold(true, |empty, part| Ok(empty && part.is_empty()?))
    }

    fn page_count(&self) -> Result<u64> {
        self.count(&self.parts.enter()?)
    }

    fn page_count_limit(&self) -> Result<Option<u64>> {
        self.parts.enter().map(|_| self.limit)
    }

    fn truncate_page_count(&self, count: u64) -> Result<()> {
        let parts = self.parts.enter()?;
        if self.read_only {
            return Ok(());
        }
        let before = self.count(&parts)?;
        for (number, part) in parts.iter().enumerate().rev() {
            part.truncate_page_count(self.layout.share(number, count))?;
        }
        if count < before && self.count(&parts)? < count {
            // The new last page was never written, so its part falls short of it.
            let (part, last) = self.locate(&parts, count - 1);
            part.expand_page_count(last + 1)?;
        }
        Ok(())
    }

    fn expand_page_count(&self, count: u64) -> Result<()> {
        let parts = self.parts.enter()?;
        if self.read_only || self.fully_mapped {
            return Ok(());
        }
        shape::check_count(self, count, self.capacity)?;
        let mut numbered = parts.iter().enumerate();
        numbered.try_for_each(|(number, it)| it.expand_page_count(self.layout.share(number, count)))
    }

    fn read_page_prefix(&self, index: u64, prefix: &mut [u8]) -> Result<()> {
        let parts = self.parts.enter()?;
        shape::check_prefix(self, prefix)?;
        let (part, local) = self.locate(&parts, index);
        let mut read = || match part.read_page_prefix(local, prefix) {
            Err(error) if shape::is_past_the_end(&error) => Ok(false),
            result => result.map(|()| true),
        };
        if index < self.capacity && read()? {
            return Ok(());
        }
        if index >= self.count(&parts)? {
            return Err(shape::past_the_end(self, index));
        }
        // Either the page has just been written, or it never was and its part falls short of it.
        if !read()? {
            prefix.fill(0);
        }
        Ok(())
    }

    fn write_pages(&self, first: u64, pages: &[&[u8]]) -> Result<()> {
        let parts = self.parts.enter()?;
        shape::check_write(self, first, pages, self.capacity)?;
        let end = first + pages.len() as u64;
        for (number, part) in parts.iter().enumerate() {
            let share = self.layout.share(number, first)..self.layout.share(number, end);
            if share.is_empty() {
                continue;
            }
            if share.end - share.start == pages.len() as u64 {
                return part.write_pages(share.start, pages);
            }
            let indexes = share.clone().filter_map(|local| self.layout.index_of(number, local));
            let own: Vec<_> = indexes.map(|index| pages[(index - first) as usize]).collect();
            part.write_pages(share.start, &own)?;
        }
        Ok(())
    }

    fn evict_page(&self, index: u64, page: &mut Box<[u8]>) -> Result<()> {
        let parts = self.parts.enter()?;
        shape::check_write(self, index, &[page], self.capacity)?;
        let (part, local) = self.locate(&parts, index);
        part.evict_page(local, page)
    }

    fn direct_page(&self, index: u64) -> Result<PageRef> {
        if !self.fully_mapped {
            return Err(shape::cannot_lend(self));
        }
        let parts = self.parts.enter()?;
        if index >= self.capacity {
            return Err(shape::past_the_end(self, index));
        }
        let (part, local) = self.locate(&parts, index);
        part.direct_page(local)
    }

    fn dirty_page(&self, index: u64) -> Result<PageMut> {
        if !self.fully_mapped {
            return Err(shape::cannot_lend(self));
        }
        let parts = self.parts.enter()?;
        shape::check_writable(self)?;
        if index >= self.capacity {
            return Err(shape::no_room(self, index, self.capacity));
        }
        let (part, local) = self.locate(&parts, index);
        part.dirty_page(local)
    }

    fn sync(&self, metadata: bool) -> Result<()> {
        let parts = self.parts.enter()?;
        if self.parallel_sync {
            return sync_in_parallel(&parts, metadata);
        }
        all(parts.iter().map(|part| part.sync(metadata)))
    }

    fn sync_page(&self, index: u64) -> Result<()> {
        let parts = self.parts.enter()?;
        let (part, local) = self.locate(&parts, index);
        part.sync_page(local)
    }

    fn release_cache(&self) {
        _ = self.parts.enter().map(|parts| parts.iter().for_each(|part| part.release_cache()));
    }

    fn close_with_cause(&self, cause: Option<&Error>) -> Result<()> {
        self.parts.close(cause, |parts| all(parts.iter().map(|part| part.close_with_cause(cause))))
    }

    fn is_closed(&self) -> bool {
        self.parts.is_closed()
    }
}

impl fmt::Debug for Combined {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.parts.name())
    }
}
