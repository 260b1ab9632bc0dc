//! Reading and writing parts of one value.

use std::fmt;
use std::io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::{Bound, RangeBounds};

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_btree::{Edit, Forest, Key, Stored};

use super::outside_view;
use crate::{Access, AnyView, Index, ReadAccess, Snapshot, View, WriteAccess};

const BUFFER_LEN: usize = 256 << 10;

/// One value as a file: it can be read, written and resized at any offset, and need never be in
/// memory. It may have up to [`MAX_ACCESSOR_LEN`](crate::MAX_ACCESSOR_LEN) bytes, and its pages of
/// zeros take no space.
///
/// Writes belong to the transaction, and cost only the pages that they touch. With `None`, each
/// commits by itself. Like a file it has no buffer: for small reads or writes use
/// [`reader`](ValueAccessor::reader) or [`writer`](ValueAccessor::writer).
///
/// If its reads take no lock, they all see the value as it was at the first, so that a stream is
/// never a mix of two. Its own next write, or a new accessor, catches up.
///
/// ```
/// # use tamarack_txn::{Config, Database, View};
/// use std::io::{Read, Seek, SeekFrom, Write};
/// # let db = Database::open(Config::in_memory())?;
/// # let files = db.open_index("files")?;
///
/// let txn = db.begin();
/// let mut file = files.accessor(&txn, "disk.img");
/// file.seek(SeekFrom::Start(1 << 40))?;
/// file.write_all(b"a terabyte in")?;
/// txn.commit()?;
///
/// let mut text = String::new();
/// files.accessor(None, "disk.img").reader(1 << 40).read_to_string(&mut text)?;
/// assert_eq!(text, "a terabyte in");
/// # Ok::<(), tamarack_txn::Error>(())
/// ```
pub struct ValueAccessor<A> {
    view: AnyView,
    access: A,
    key: Key,
    position: u64,
    snapshot: Option<Snapshot>,
}

impl<'t, A: ReadAccess<'t>> ValueAccessor<A> {
    pub(super) fn new(view: AnyView, access: A, key: &[u8]) -> Self {
        Self { view, access, key: key.into(), position: 0, snapshot: None }
    }

    /// The value's length, or `None` if there is no value.
    #[doc(alias = "valueLength")]
    pub fn length(&mut self) -> Result<Option<u64>> {
        self.with_place(|index, access, key| match index.remote() {
            Some(remote) => remote.length(access, key),
            None => with_stored(index, access, key, |_, stored| Ok(stored.size())),
        })
    }

    /// Reads from `offset` until `buffer` is full or the value ends. Returns how many bytes that
    /// was, or `None` if there is no value.
    #[doc(alias = "valueRead")]
    pub fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> Result<Option<usize>> {
        self.with_place(|index, access, key| match index.remote() {
            Some(remote) => remote.read_at(access, key, offset, buffer),
            None => with_stored(index, access, key, |forest, stored| {
                stored.read_at(forest, offset, buffer)
            }),
        })
    }

    /// A buffered stream that reads from `offset` on. If there is no value, reading fails with
    /// [`io::ErrorKind::NotFound`].
    #[doc(alias = "newValueInputStream")]
    pub fn reader(self, offset: u64) -> BufReader<Self> {
        BufReader::with_capacity(BUFFER_LEN, Self { position: offset, ..self })
    }

    fn with_place<T>(
        &mut self,
        read: impl FnOnce(&Index, Access<'_, 't>, &[u8]) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let Some((index, key)) = self.view.raw().raw_locate(&self.key, false)? else {
            return Ok(None);
        };
        let (mut access, db) = (self.access.erased(), index.db());
        if !access.is_steady() {
            let snapshot = self.snapshot.get_or_insert_with(|| db.begin_read());
            access = Access { snapshot: Some(snapshot), ..access };
        }
        read(&index, access, &key)
    }

    fn no_value(&self) -> Error {
        Error::new(
            ErrorKind::NotFound,
            format!("key {:?} has no value in {:?}", self.key, self.view),
        )
    }
}

fn with_stored<T>(
    index: &Index,
    access: Access<'_, '_>,
    key: &[u8],
    mut read: impl FnMut(&Forest, Stored) -> Result<T>,
) -> Result<Option<T>> {
    let engine = index.db().engine();
    let read =
        |stored: Stored| engine.check_replayed(&stored).and_then(|()| read(&engine.forest, stored));
    engine.forest.fetch_with(|| index.find(access, key.into()), read)
}

impl<'t, A: WriteAccess<'t>> ValueAccessor<A> {
    /// Puts `bytes` at `offset`. The value is created or extended to reach that far, with zeros,
    /// even if `bytes` is empty.
    #[doc(alias = "valueWrite")]
    pub fn write_at(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.edit(&Edit::Write(offset, bytes))
    }

    /// Puts zeros in `range`, and frees the pages that this empties. The length stays as it is,
    /// a missing value stays missing, and a range that ends before it starts is empty.
    #[doc(alias = "valueClear")]
    pub fn clear(&mut self, range: impl RangeBounds<u64>) -> Result<()> {
        let start = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(start) => start.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(last) => last.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => u64::MAX,
        };
        self.edit(&Edit::Clear(start..end))
    }

    /// Cuts the value short, or extends or creates it with zeros.
    #[doc(alias = "set_len", alias = "truncate")]
    pub fn set_length(&mut self, length: u64) -> Result<()> {
        self.edit(&Edit::Resize(length))
    }

    /// Removes the value. Returns whether there was one.
    pub fn delete(&mut self) -> Result<bool> {
        self.snapshot = None;
        self.view.delete(self.access, &self.key)
    }

    /// A buffered stream that writes from `offset` on. Flush it before the commit.
    #[doc(alias = "newValueOutputStream")]
    pub fn writer(self, offset: u64) -> BufWriter<Self> {
        BufWriter::with_capacity(BUFFER_LEN, Self { position: offset, ..self })
    }

    fn edit(&mut self, edit: &Edit<'_>) -> Result<()> {
        let place = self.view.raw().raw_locate(&self.key, true)?;
        let (index, key) = place.ok_or_else(|| outside_view(&self.key))?;
        self.snapshot = None;
        index.edit(self.access.transaction(), &key, edit)
    }
}

impl<'t, A: ReadAccess<'t>> Read for ValueAccessor<A> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.read_at(self.position, buffer)?.ok_or_else(|| self.no_value())?;
        self.position += len as u64;
        Ok(len)
    }
}

impl<'t, A: WriteAccess<'t>> Write for ValueAccessor<A> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_at(self.position, bytes)?;
        self.position += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A missing value ends at 0.
impl<'t, A: ReadAccess<'t>> Seek for ValueAccessor<A> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(distance) => self.length()?.unwrap_or(0).checked_add_signed(distance),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
        };
        let message = "cannot seek before the start of a value, or past 2^64";
        self.position = position.ok_or_else(|| Error::new(ErrorKind::InvalidArgument, message))?;
        Ok(self.position)
    }
}

impl<A> fmt::Debug for ValueAccessor<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut debug = f.debug_struct("ValueAccessor");
        debug.field("key", &self.key).field("position", &self.position).finish_non_exhaustive()
    }
}
