//! Values that do not fit a leaf.
//!
//! The leaf keeps a reference: the length, the roots of a blob and, if it is short, the part that
//! would not fill the blob's last page. So a value of 4,096 bytes takes one page, not two.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_pager::{LoosePages, PageSet};

use crate::blob::compare::{Mismatch, compare};
use crate::blob::edit::Editor;
use crate::blob::{self, Blob, LINK_LEN, Link, Part};
use crate::layout::{u16_at, u64_at};
use crate::{Forest, Value};

/// The longest that a value can be made by [editing](LargeValue::edit): 1 EiB.
pub const MAX_LARGE_VALUE_LEN: u64 = 1 << 60;

const TAIL_LEN_AT: usize = 8;
/// Set beside the tail's length if the value may share pages with the one that it replaced.
const DERIVED: usize = 1 << 15;
const ROOTS_AT: usize = 10;
const MAX_ROOTS: usize = 4;

/// A reference to a value in pages of its own. Two are equal if they refer to the same pages.
#[derive(Clone, PartialEq, Eq)]
pub struct LargeValue(Arc<[u8]>);

/// A change to part of a value.
#[derive(Clone, Debug)]
pub enum Edit<'a> {
    /// Puts bytes at an offset. The value grows to hold them, with zeros in any gap.
    Write(u64, &'a [u8]),
    /// Puts zeros in a range, as far as the value reaches.
    Clear(Range<u64>),
    /// Cuts the value short, or extends it with zeros.
    Resize(u64),
}

impl Edit<'_> {
    /// The length that it gives a value of `len` bytes.
    pub fn length_after(&self, len: u64) -> u64 {
        match *self {
            Self::Write(offset, bytes) => len.max(offset.saturating_add(bytes.len() as u64)),
            Self::Clear(_) => len,
            Self::Resize(len) => len,
        }
    }
}

/// A range in which one value may differ from another.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Difference {
    /// The new value has to be read there. It is at most a page long.
    Bytes(Range<u64>),
    /// The new value has zeros there.
    Zeros(Range<u64>),
}

impl LargeValue {
    /// The value that a [reference](LargeValue::reference) stands for.
    pub fn from_reference(reference: &[u8]) -> Self {
        Self(reference.into())
    }

    /// The bytes that stand for it in a leaf.
    pub fn reference(&self) -> &[u8] {
        &self.0
    }

    fn from_parts(len: u64, is_derived: bool, roots: &[Link], tail: &[u8]) -> Self {
        let tagged_len = (tail.len() | if is_derived { DERIVED } else { 0 }) as u16;
        let parts = [&len.to_le_bytes()[..], &tagged_len.to_le_bytes(), roots.as_flattened(), tail];
        Self(parts.concat().into())
    }

    /// Writes `value` into `pages`, for a key of `key_len` bytes.
    pub fn write(
        forest: &Forest,
        key_len: usize,
        value: &[u8],
        pages: &mut LoosePages,
    ) -> Result<Self> {
        let remainder = value.len() % blob::payload_len(forest.pager.page_size());
        let tail_fits = !forest.is_large(key_len, ROOTS_AT + MAX_ROOTS * LINK_LEN + remainder);
        let (body, tail) = value.split_at(value.len() - if tail_fits { remainder } else { 0 });
        let mut written = LoosePages::new(&forest.pager);
        let roots = blob::write(forest, body, MAX_ROOTS, &mut written)?;
        pages.append(&mut written);
        Ok(Self::from_parts(value.len() as u64, false, &roots, tail))
    }

    /// A value like this one but for `edit`, which shares the pages that stay the same.
    ///
    /// Its new pages go into `pages`. It comes with the pages that it does not need, of this value
    /// or of `pages`.
    pub fn edit(
        &self,
        forest: &Forest,
        edit: &Edit<'_>,
        pages: &mut LoosePages,
    ) -> Result<(Self, PageSet)> {
        let (old_len, len) = (self.size(), edit.length_after(self.size()));
        if len > MAX_LARGE_VALUE_LEN {
            let message =
                format!("a value of {len} bytes is over the limit of {MAX_LARGE_VALUE_LEN}");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        let shape = |len: u64| blob::shape(forest.pager.page_size(), len, MAX_ROOTS);
        let body = self.body(forest);
        let mut editor = Editor::new(forest, body.level, body.links);
        editor.reshape(shape(old_len.max(len)))?;
        editor.fill(self.body_len()..old_len, Some(self.tail()))?;
        match edit {
            &Edit::Write(at, bytes) => editor.fill(at..at + bytes.len() as u64, Some(bytes))?,
            Edit::Clear(range) => editor.fill(range.clone(), None)?,
            Edit::Resize(_) if len < old_len => editor.fill(len..u64::MAX, None)?,
            Edit::Resize(_) => {}
        }
        editor.reshape(shape(len))?;
        pages.append(&mut editor.written);
        Ok((Self::from_parts(len, self.is_derived(), &editor.roots, &[]), editor.replaced))
    }

    /// A value that equals no stored one, and whose page does not exist.
    pub fn unreadable() -> Self {
        Self::from_parts(1, false, &[[u8::MAX; LINK_LEN]], &[])
    }

    /// The same value, marked so that it and its edits are known to share pages with this one.
    #[must_use]
    pub fn derived(&self) -> Self {
        let roots = &self.0[ROOTS_AT..self.0.len() - self.tail().len()];
        Self::from_parts(self.size(), true, roots.as_chunks().0, self.tail())
    }

    /// Whether it comes from a value that was [marked](LargeValue::derived).
    pub fn is_derived(&self) -> bool {
        u16_at(&self.0, TAIL_LEN_AT) & DERIVED != 0
    }

    pub(crate) fn is_well_formed(reference: &[u8], page_size: usize) -> bool {
        if reference.len() < ROOTS_AT || u64_at(reference, 0) > MAX_LARGE_VALUE_LEN {
            return false;
        }
        let tail_len = u16_at(reference, TAIL_LEN_AT) & !DERIVED;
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
        &self.0[self.0.len() - (u16_at(&self.0, TAIL_LEN_AT) & !DERIVED)..]
    }

    fn body_len(&self) -> u64 {
        self.size() - self.tail().len() as u64
    }

    pub(crate) fn body<'a>(&'a self, forest: &'a Forest) -> Blob<'a> {
        let (level, roots) = blob::shape(forest.pager.page_size(), self.body_len(), MAX_ROOTS);
        Blob { forest, links: &self.0[ROOTS_AT..].as_chunks().0[..roots], level }
    }

    /// Reads the whole value. It fails as damaged if a writer has freed it; see [`Forest::fetch`].
    pub fn read(&self, forest: &Forest) -> Result<Value> {
        let (mut bytes, len) = (Vec::new(), usize::try_from(self.size()).unwrap_or(usize::MAX));
        if bytes.try_reserve_exact(len).is_err() {
            let message = format!("a value of {} bytes does not fit in memory", self.size());
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        let body_len = self.body_len() as usize;
        self.body(forest).read_parts(0, body_len, &mut |part| match part {
            Part::Bytes(part) => bytes.extend_from_slice(part),
            Part::Zeros(len) => bytes.resize(bytes.len() + len, 0),
        })?;
        bytes.extend_from_slice(self.tail());
        Ok(bytes.into())
    }

    /// Fills `buffer` from `offset` on, as far as the value reaches. Returns how far that was.
    pub fn read_at(&self, forest: &Forest, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let reach = |end: u64| end.saturating_sub(offset).min(buffer.len() as u64) as usize;
        let (from_body, total) = (reach(self.body_len()), reach(self.size()));
        if total == 0 {
            return Ok(0);
        }
        self.body(forest).read(offset, &mut buffer[..from_body])?;
        let tail = &self.tail()[offset.saturating_sub(self.body_len()) as usize..];
        buffer[from_body..total].copy_from_slice(&tail[..total - from_body]);
        Ok(total)
    }

    /// Shows `visit` what it takes to turn `old`, or else zeros, into this value once it has this
    /// value's length. Shared pages are not read.
    pub fn differences(
        &self,
        forest: &Forest,
        old: Option<&Self>,
        mut visit: impl FnMut(Difference) -> Result<()>,
    ) -> Result<()> {
        let clip = |range: Range<u64>| {
            Some(range.start..range.end.min(self.size())).filter(|range| !range.is_empty())
        };
        let mut zeros: Option<Range<u64>> = None;
        self.compare_with(forest, old, &mut |Mismatch { level, range, new, .. }| {
            let Some(range) = clip(range).filter(|_| level == 0) else { return Ok(()) };
            match &mut zeros {
                _ if new.is_some() => visit(Difference::Bytes(range)),
                Some(run) if run.end == range.start => {
                    run.end = range.end;
                    Ok(())
                }
                _ => zeros.replace(range).map_or(Ok(()), |run| visit(Difference::Zeros(run))),
            }
        })?;
        zeros.map_or(Ok(()), |run| visit(Difference::Zeros(run)))?;
        let tails = old.into_iter().chain([self]).filter_map(|it| clip(it.body_len()..it.size()));
        tails.map(Difference::Bytes).try_for_each(visit)
    }

    /// The pages that it has and `old` has not, and those that `old` has and it has not.
    pub fn page_changes(&self, forest: &Forest, old: Option<&Self>) -> Result<(PageSet, PageSet)> {
        let (mut added, mut removed) = (PageSet::default(), PageSet::default());
        self.compare_with(forest, old, &mut |mismatch| {
            added.extend(mismatch.new);
            removed.extend(mismatch.old);
            Ok(())
        })?;
        Ok((added, removed))
    }

    fn compare_with(
        &self,
        forest: &Forest,
        old: Option<&Self>,
        visit: &mut dyn FnMut(Mismatch) -> Result<()>,
    ) -> Result<()> {
        let old = old.map_or(Blob { forest, links: &[], level: 0 }, |old| old.body(forest));
        compare(old, self.body(forest), visit)
    }
}

impl fmt::Debug for LargeValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "LargeValue({} bytes)", self.size())
    }
}
