//! Making a blob that differs from another in some bytes, or in its length.

use std::ops::Range;

use tamarack_base::Result;
use tamarack_pager::{LoosePages, PageSet};

use super::{Blob, HOLE, Link, page_of, payload_of, span, write_page};
use crate::Forest;

/// A blob being changed. The bytes beyond its length are zeros, so growing it writes nothing.
pub(crate) struct Editor<'a> {
    forest: &'a Forest,
    serial: u64,
    level: u8,
    pub(crate) roots: Vec<Link>,
    /// Every page written, of which some may be replaced again.
    pub(crate) written: LoosePages,
    /// The pages that the blob has lost.
    pub(crate) replaced: PageSet,
}

/// What goes into a range of a blob.
struct Patch<'a> {
    range: Range<u64>,
    /// `None` is zeros.
    bytes: Option<&'a [u8]>,
}

impl<'a> Editor<'a> {
    pub(crate) fn new(forest: &'a Forest, level: u8, roots: &[Link]) -> Self {
        let (written, replaced) = (LoosePages::new(&forest.pager), PageSet::default());
        Self { forest, serial: forest.new_serial(), level, roots: roots.into(), written, replaced }
    }

    /// Changes the level and number of the roots. All that is cut off must be holes.
    pub(crate) fn reshape(&mut self, (level, roots): (u8, usize)) -> Result<()> {
        while self.level < level {
            self.level += 1;
            let payload = self.roots.as_flattened();
            self.roots = vec![write_page(&mut self.written, self.serial, self.level, payload)?];
        }
        while self.level > level {
            let first = self.roots.first().unwrap_or(&HOLE);
            self.replaced.extend(page_of(first));
            self.roots = payload_of(self.forest, self.level, first)?.as_chunks().0.into();
            self.level -= 1;
        }
        self.roots.resize(roots, HOLE);
        Ok(())
    }

    /// Puts `bytes`, or else zeros, into `range`.
    pub(crate) fn fill(&mut self, range: Range<u64>, bytes: Option<&[u8]>) -> Result<()> {
        let mut roots = std::mem::take(&mut self.roots);
        self.fill_links(&mut roots, self.level, 0, &Patch { range, bytes })?;
        self.roots = roots;
        Ok(())
    }

    fn fill_links(
        &mut self,
        links: &mut [Link],
        level: u8,
        start: u64,
        patch: &Patch<'_>,
    ) -> Result<()> {
        let span = span(self.forest.pager.page_size(), level);
        let skipped = (patch.range.start.saturating_sub(start) / span) as usize;
        for (position, link) in links.iter_mut().enumerate().skip(skipped) {
            let start = start.saturating_add(span.saturating_mul(position as u64));
            let covered = start..start.saturating_add(span);
            if patch.range.end <= start || patch.range.is_empty() {
                break;
            }
            *link = self.fill_page(link, level, covered, patch)?;
        }
        Ok(())
    }

    fn fill_page(
        &mut self,
        link: &Link,
        level: u8,
        covered: Range<u64>,
        patch: &Patch<'_>,
    ) -> Result<Link> {
        let changed = patch.range.start.max(covered.start)..patch.range.end.min(covered.end);
        if patch.bytes.is_none() && (*link == HOLE || changed == covered) {
            let blob = Blob { forest: self.forest, links: std::slice::from_ref(link), level };
            blob.visit(false, &mut |page| {
                self.replaced.insert(page);
                Ok(())
            })?;
            return Ok(HOLE);
        }
        let within = |start: u64| (changed.start - start) as usize..(changed.end - start) as usize;
        self.replaced.extend(page_of(link));
        if let Some(bytes) = patch.bytes.filter(|_| level == 0 && changed == covered) {
            let payload = &bytes[within(patch.range.start)];
            return write_page(&mut self.written, self.serial, 0, payload);
        }
        let mut payload = payload_of(self.forest, level, link)?;
        match (level, patch.bytes) {
            (0, None) => payload[within(covered.start)].fill(0),
            (0, Some(bytes)) => {
                payload[within(covered.start)].copy_from_slice(&bytes[within(patch.range.start)]);
            }
            _ => self.fill_links(payload.as_chunks_mut().0, level - 1, covered.start, patch)?,
        }
        write_page(&mut self.written, self.serial, level, &payload)
    }
}
