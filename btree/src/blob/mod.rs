//! Blobs: byte strings in pages of their own, for large values and the ends of long keys.
//!
//! A blob is a few trees of equal height, side by side. Their leaves hold the bytes, and a
//! missing page stands for zeros. Pages never change once written. Each carries a serial number
//! that the link to it repeats, so a reader needs no latch: if the blob is freed under it, it
//! gets an error and never another blob's bytes.
//!
//! An [edit](edit) copies the paths to the pages that it changes, and shares all others with the
//! original, each in the same place. So two blobs can be [compared](compare) by their links.

pub(crate) mod compare;
pub(crate) mod edit;

use tamarack_base::Result;
use tamarack_pager::{LoosePages, Page, PageId};

use crate::Forest;
use crate::layout::{KIND_BLOB, u64_at};

const LEVEL_AT: usize = 1;
const SERIAL_AT: usize = 8;
const HEADER_LEN: usize = 16;
pub(crate) const LINK_LEN: usize = 16;
/// Of the next page, while one is being copied.
const PREFETCHED_BYTES: usize = 1024;

/// A page's id and serial number. An id of 0 is a hole.
pub(crate) type Link = [u8; LINK_LEN];
const HOLE: Link = [0; LINK_LEN];

fn page_of(link: &Link) -> Option<PageId> {
    (*link != HOLE).then(|| u64_at(link, 0))
}

/// The bytes that one page of a blob holds.
pub(crate) fn payload_len(page_size: usize) -> usize {
    page_size - HEADER_LEN
}

/// The bytes under one page at `level`.
fn span(page_size: usize, level: u8) -> u64 {
    let payload = payload_len(page_size) as u64;
    payload.saturating_mul((payload / LINK_LEN as u64).saturating_pow(level.into()))
}

/// The level and number of the roots of a blob of `len` bytes.
pub(crate) fn shape(page_size: usize, len: u64, max_roots: usize) -> (u8, usize) {
    let roots_at = |level: u8| len.div_ceil(span(page_size, level));
    let level = (0..).find(|&level| roots_at(level) <= max_roots as u64).expect("spans saturate");
    (level, roots_at(level) as usize)
}

/// Writes one page, unless it would hold only zeros.
fn write_page(pages: &mut LoosePages, serial: u64, level: u8, payload: &[u8]) -> Result<Link> {
    if payload.iter().all(|&byte| byte == 0) {
        return Ok(HOLE);
    }
    let page = pages.allocate(|page| {
        page[0] = KIND_BLOB;
        page[LEVEL_AT] = level;
        page[SERIAL_AT..HEADER_LEN].copy_from_slice(&serial.to_le_bytes());
        page[HEADER_LEN..][..payload.len()].copy_from_slice(payload);
    })?;
    Ok((u128::from(serial) << 64 | u128::from(page)).to_le_bytes())
}

/// Writes a blob into `pages` and returns its roots.
pub(crate) fn write(
    forest: &Forest,
    bytes: &[u8],
    max_roots: usize,
    pages: &mut LoosePages,
) -> Result<Vec<Link>> {
    let serial = forest.new_serial();
    let mut write_level = |level: u8, bytes: &[u8]| -> Result<Vec<Link>> {
        let payloads = bytes.chunks(payload_len(forest.pager.page_size()));
        payloads.map(|payload| write_page(pages, serial, level, payload)).collect()
    };
    let (mut links, mut level) = (write_level(0, bytes)?, 0);
    while links.len() > max_roots {
        level += 1;
        links = write_level(level, links.as_flattened())?;
    }
    Ok(links)
}

/// Reads the page that `link` leads to, which must not be a hole.
fn follow<'a>(forest: &'a Forest, level: u8, link: &Link) -> Result<Page<'a>> {
    let (pager, id) = (&forest.pager, u64_at(link, 0));
    let page = pager.read(id)?;
    if page[0] != KIND_BLOB || page[LEVEL_AT] != level || page[SERIAL_AT..HEADER_LEN] != link[8..] {
        return Err(pager.corrupt(format_args!("page {id} is not of the value that links to it")));
    }
    Ok(page)
}

/// A copy of the bytes or links in a page, or the zeros that a hole stands for.
fn payload_of(forest: &Forest, level: u8, link: &Link) -> Result<Vec<u8>> {
    match page_of(link) {
        Some(_) => Ok(follow(forest, level, link)?[HEADER_LEN..].to_vec()),
        None => Ok(vec![0; payload_len(forest.pager.page_size())]),
    }
}

/// Some of a blob's bytes.
pub(crate) enum Part<'a> {
    Bytes(&'a [u8]),
    Zeros(usize),
}

/// Pages of one level, side by side.
#[derive(Clone, Copy)]
pub(crate) struct Blob<'a> {
    pub(crate) forest: &'a Forest,
    pub(crate) links: &'a [Link],
    pub(crate) level: u8,
}

impl<'a> Blob<'a> {
    fn below<'p>(self, page: &'p [u8]) -> Blob<'p>
    where
        'a: 'p,
    {
        Blob { links: page[HEADER_LEN..].as_chunks().0, level: self.level - 1, ..self }
    }

    /// Fills `out` from `offset` on. The links must reach that far.
    pub(crate) fn read(self, offset: u64, mut out: &mut [u8]) -> Result<()> {
        self.read_parts(offset, out.len(), &mut |part| {
            let mut next =
                |len: usize| out.split_off_mut(..len).expect("no more comes than was asked for");
            match part {
                Part::Bytes(bytes) => next(bytes.len()).copy_from_slice(bytes),
                Part::Zeros(len) => next(len).fill(0),
            }
        })
    }

    /// Shows `take` so many bytes from `offset` on, in order. The links must reach that far.
    pub(crate) fn read_parts(
        self,
        offset: u64,
        mut len: usize,
        take: &mut dyn FnMut(Part<'_>),
    ) -> Result<()> {
        let (pager, span) = (&self.forest.pager, span(self.forest.pager.page_size(), self.level));
        let mut within = offset % span;
        for (place, link) in self.links.iter().enumerate().skip((offset / span) as usize) {
            let wanted = (len as u64).min(span - within) as usize;
            if wanted == 0 {
                break;
            }
            if let Some(next) = self.links.get(place + 1).and_then(page_of).filter(|_| len > wanted)
            {
                pager.prefetch(next, 0..PREFETCHED_BYTES);
            }
            if *link == HOLE {
                take(Part::Zeros(wanted));
            } else {
                let page = follow(self.forest, self.level, link)?;
                match self.level {
                    0 => take(Part::Bytes(&page[HEADER_LEN + within as usize..][..wanted])),
                    _ => self.below(&page).read_parts(within, wanted, take)?,
                }
            }
            (within, len) = (0, len - wanted);
        }
        Ok(())
    }

    /// Shows `visit` the id of every page. The pages that hold bytes are read only if `thorough`.
    pub(crate) fn visit(
        self,
        thorough: bool,
        visit: &mut dyn FnMut(PageId) -> Result<()>,
    ) -> Result<()> {
        for link in self.links.iter().filter(|link| **link != HOLE) {
            visit(u64_at(link, 0))?;
            if self.level > 0 {
                self.below(&follow(self.forest, self.level, link)?).visit(thorough, visit)?;
            } else if thorough {
                follow(self.forest, self.level, link)?;
            }
        }
        Ok(())
    }
}
