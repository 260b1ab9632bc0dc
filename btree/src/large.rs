//! Values that do not fit a leaf.
//!
//! The leaf keeps a reference: the length, the roots of a blob and, if it is short, the part that
//! would not fill the blob's last page. So a value of 4,096 bytes takes one page, not two.

use std::fmt;
use std::sync::Arc;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_pager::LoosePages;

use crate::blob::{self, Blob, LINK_LEN};
use crate::layout::{u16_at, u64_at};
use crate::{Forest, Value};

const TAIL_LEN_AT: usize = 8;
const ROOTS_AT: usize = 10;
const MAX_ROOTS: usize = 4;

/// A reference to a value in pages of its own. Two are equal if they refer to the same pages.
#[derive(Clone, PartialEq, Eq)]
pub struct LargeValue(Arc<[u8]>);

impl LargeValue {
    pub(crate) fn from_reference(reference: &[u8]) -> Self {
        Self(reference.into())
    }

    /// Writes `value` into `pages` and returns a reference of at most `room` bytes.
    pub(crate) fn write(
        forest: &Forest,
        value: &[u8],
        room: usize,
        pages: &mut LoosePages,
    ) -> Result<Vec<u8>> {
        let remainder = value.len() % blob::payload_len(forest.pager.page_size());
        let tail_fits = ROOTS_AT + MAX_ROOTS * LINK_LEN + remainder <= room;
        let (body, tail) = value.split_at(value.len() - if tail_fits { remainder } else { 0 });
        let roots = blob::write(forest, body, MAX_ROOTS, pages)?;
        let (len, tail_len) = (value.len() as u64, tail.len() as u16);
        Ok([&len.to_le_bytes()[..], &tail_len.to_le_bytes(), roots.as_flattened(), tail].concat())
    }

    pub(crate) fn is_well_formed(reference: &[u8], page_size: usize) -> bool {
        if reference.len() < ROOTS_AT {
            return false;
        }
        let tail_len = u16_at(reference, TAIL_LEN_AT);
        u64_at(reference, 0).checked_sub(tail_len as u64).is_some_and(|body_len| {
            let (_, roots) = blob::shape(page_size, body_len, MAX_ROOTS);
            reference.len() == ROOTS_AT + roots * LINK_LEN + tail_len
        })
    }

    /// The value's length in bytes.
    pub fn size(&self) -> u64 {
        u64_at(&self.0, 0)
    }

    fn tail(&self) -> &[u8] {
        &self.0[self.0.len() - u16_at(&self.0, TAIL_LEN_AT)..]
    }

    pub(crate) fn body<'a>(&'a self, forest: &'a Forest) -> Blob<'a> {
        let body_len = self.size() - self.tail().len() as u64;
        let (level, roots) = blob::shape(forest.pager.page_size(), body_len, MAX_ROOTS);
        Blob { forest, links: &self.0[ROOTS_AT..].as_chunks().0[..roots], level }
    }

    /// Reads the whole value. It fails as damaged if a writer has freed it; see [`Forest::fetch`].
    pub fn read(&self, forest: &Forest) -> Result<Value> {
        let (mut bytes, len) = (Vec::new(), usize::try_from(self.size()).unwrap_or(usize::MAX));
        if bytes.try_reserve_exact(len).is_err() {
            let message = format!("a value of {} bytes does not fit in memory", self.size());
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        self.body(forest).read(len - self.tail().len(), &mut bytes)?;
        bytes.extend_from_slice(self.tail());
        Ok(bytes.into())
    }
}

impl fmt::Debug for LargeValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "LargeValue({} bytes)", self.size())
    }
}
