//! Finding where two blobs differ, without reading what they share.

use std::ops::Range;

use tamarack_base::Result;
use tamarack_pager::PageId;

use super::{Blob, HOLE, Link, page_of, payload_of, span};

/// A place where the two blobs have different pages, or only one has a page.
pub(crate) struct Mismatch {
    pub(crate) level: u8,
    /// The bytes under it.
    pub(crate) range: Range<u64>,
    pub(crate) old: Option<PageId>,
    pub(crate) new: Option<PageId>,
}

/// A place in a blob.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    Link(Link),
    /// Over the roots, where the other blob, being taller, may have a page.
    Above,
}

impl Place {
    fn page(self) -> Option<PageId> {
        match self {
            Self::Link(link) => page_of(&link),
            Self::Above => None,
        }
    }

    /// The places under this one, which is at `level`. Those left out are holes.
    fn children(self, blob: Blob<'_>, level: u8) -> Result<Vec<Self>> {
        let places = |links: &[Link]| links.iter().copied().map(Self::Link).collect();
        Ok(match self {
            Self::Link(HOLE) => Vec::new(),
            Self::Link(link) => places(payload_of(blob.forest, level, &link)?.as_chunks().0),
            Self::Above if level - 1 == blob.level => places(blob.links),
            Self::Above => vec![Self::Above],
        })
    }
}

/// Shows `visit` each mismatch, in order of offset and parents first.
pub(crate) fn compare(
    old: Blob<'_>,
    new: Blob<'_>,
    visit: &mut dyn FnMut(Mismatch) -> Result<()>,
) -> Result<()> {
    compare_below(
        [(old, Place::Above), (new, Place::Above)],
        old.level.max(new.level) + 1,
        0,
        visit,
    )
}

fn compare_below(
    [(old_blob, old), (new_blob, new)]: [(Blob<'_>, Place); 2],
    parent_level: u8,
    start: u64,
    visit: &mut dyn FnMut(Mismatch) -> Result<()>,
) -> Result<()> {
    let olds = old.children(old_blob, parent_level)?;
    let news = new.children(new_blob, parent_level)?;
    let level = parent_level - 1;
    let span = span(new_blob.forest.pager.page_size(), level);
    for position in 0..olds.len().max(news.len()) {
        let [old, new] = [&olds, &news].map(|it| *it.get(position).unwrap_or(&Place::Link(HOLE)));
        if old == new {
            continue;
        }
        let start = start.saturating_add(span.saturating_mul(position as u64));
        let range = start..start.saturating_add(span);
        visit(Mismatch { level, range, old: old.page(), new: new.page() })?;
        if level > 0 {
            compare_below([(old_blob, old), (new_blob, new)], level, start, visit)?;
        }
    }
    Ok(())
}
