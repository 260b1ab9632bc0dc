//! Blobs: byte strings in pages of their own, for large values and the ends of long keys.
//!
//! A blob is a few trees of equal height, side by side. Their leaves hold the bytes, and a
//! missing page stands for zeros. Pages never change once written. Each carries a serial number
//! that the link to it repeats, so a reader needs no latch: if the blob is freed under it, it
//! gets an error and never another blob's bytes.

use tamarack_base::Result;
use tamarack_pager::{LoosePages, Page, PageId};

use crate::Forest;
use crate::layout::{KIND_BLOB, u64_at};

const LEVEL_AT: usize = 1;
const SERIAL_AT: usize = 8;
const HEADER_LEN: usize = 16;
pub(crate) const LINK_LEN: usize = 16;

/// A page's id and serial number. An id of 0 is a hole.
pub(crate) type Link = [u8; LINK_LEN];
const HOLE: Link = [0; LINK_LEN];

fn link_to(page: PageId, serial: u64) -> Link {
    (u128::from(serial) << 64 | u128::from(page)).to_le_bytes()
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

/// Writes a blob into `pages` and returns its roots.
pub(crate) fn write(
    forest: &Forest,
    bytes: &[u8],
    max_roots: usize,
    pages: &mut LoosePages,
) -> Result<Vec<Link>> {
    let serial = forest.new_serial();
    let mut write_level = |level: u8, bytes: &[u8]| -> Result<Vec<Link>> {
        let write_page = |payload: &[u8]| {
            if payload.iter().all(|&byte| byte == 0) {
                return Ok(HOLE);
            }
            let page = pages.allocate(|page| {
                page[0] = KIND_BLOB;
                page[LEVEL_AT] = level;
                page[SERIAL_AT..HEADER_LEN].copy_from_slice(&serial.to_le_bytes());
                page[HEADER_LEN..][..payload.len()].copy_from_slice(payload);
            })?;
            Ok(link_to(page, serial))
        };
        bytes.chunks(payload_len(forest.pager.page_size())).map(write_page).collect()
    };
    let (mut links, mut level) = (write_level(0, bytes)?, 0);
    while links.len() > max_roots {
        level += 1;
        links = write_level(level, links.as_flattened())?;
    }
    Ok(links)
}

/// Pages of one level, side by side.
#[derive(Clone, Copy)]
pub(crate) struct Blob<'a> {
    pub(crate) forest: &'a Forest,
    pub(crate) links: &'a [Link],
    pub(crate) level: u8,
}

impl<'a> Blob<'a> {
    fn follow(self, link: &Link) -> Result<Page<'a>> {
        let (pager, id) = (&self.forest.pager, u64_at(link, 0));
        let page = pager.read(id)?;
        let is_ours = page[0] == KIND_BLOB
            && page[LEVEL_AT] == self.level
            && page[SERIAL_AT..HEADER_LEN] == link[8..];
        if !is_ours {
            return Err(
                pager.corrupt(format_args!("page {id} is not of the value that links to it"))
            );
        }
        Ok(page)
    }

    fn below<'p>(self, page: &'p [u8]) -> Blob<'p>
    where
        'a: 'p,
    {
        Blob { links: page[HEADER_LEN..].as_chunks().0, level: self.level - 1, ..self }
    }

    /// Appends the first `len` bytes to `out`.
    pub(crate) fn read(self, mut len: usize, out: &mut Vec<u8>) -> Result<()> {
        let span = span(self.forest.pager.page_size(), self.level);
        for link in self.links.iter().take((len as u64).div_ceil(span) as usize) {
            let wanted = (len as u64).min(span) as usize;
            len -= wanted;
            if *link == HOLE {
                out.resize(out.len() + wanted, 0);
                continue;
            }
            let page = self.follow(link)?;
            match self.level {
                0 => out.extend_from_slice(&page[HEADER_LEN..][..wanted]),
                _ => self.below(&page).read(wanted, out)?,
            }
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
                self.below(&self.follow(link)?).visit(thorough, visit)?;
            } else if thorough {
                self.follow(link)?;
            }
        }
        Ok(())
    }
}
