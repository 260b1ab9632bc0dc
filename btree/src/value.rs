//! Values as readers get them.

use std::fmt;
use std::ops::{Deref, Range};
use std::sync::Arc;

use tamarack_base::{ErrorKind, Result};
use tamarack_pager::{LentPage, Page};

use crate::key::debug_bytes;
use crate::{Forest, LargeValue};

/// The bytes of a value, usually straight from the cache.
///
/// It never changes, holds up no writer, and may be kept for any time, even after its database
/// has closed.
pub struct Value(Bytes);

enum Bytes {
    InPage(LentPage, Range<u16>),
    InSharedPage(Arc<LentPage>, Range<u16>),
    Owned(Box<[u8]>),
    Shared(Arc<[u8]>),
    Part(Arc<[u8]>, Range<u32>),
}

impl Value {
    /// Some of `bytes`, which it keeps whole.
    #[doc(hidden)]
    #[inline]
    pub fn part_of(bytes: &Arc<[u8]>, part: Range<u32>) -> Self {
        Self(Bytes::Part(Arc::clone(bytes), part))
    }

    #[inline]
    pub(crate) fn in_page(page: Page<'_>, at: usize, len: usize) -> Self {
        Self(match page.try_lend() {
            Ok(lent) => Bytes::InPage(lent, at as u16..(at + len) as u16),
            Err(page) => Bytes::Owned(page[at..at + len].into()),
        })
    }

    #[inline]
    pub(crate) fn in_shared_page(page: &Arc<LentPage>, at: usize, len: usize) -> Self {
        Self(Bytes::InSharedPage(Arc::clone(page), at as u16..(at + len) as u16))
    }
}

impl Deref for Value {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Bytes::InPage(page, range) => &page[range.start.into()..range.end.into()],
            Bytes::InSharedPage(page, range) => &page[range.start.into()..range.end.into()],
            Bytes::Owned(bytes) => bytes,
            Bytes::Shared(bytes) => bytes,
            Bytes::Part(bytes, part) => &bytes[part.start as usize..part.end as usize],
        }
    }
}

impl AsRef<[u8]> for Value {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl Clone for Value {
    fn clone(&self) -> Self {
        Self(match &self.0 {
            Bytes::InSharedPage(page, range) => Bytes::InSharedPage(page.clone(), range.clone()),
            Bytes::Shared(bytes) => Bytes::Shared(bytes.clone()),
            Bytes::Part(bytes, part) => Bytes::Part(bytes.clone(), part.clone()),
            Bytes::InPage(..) | Bytes::Owned(_) => Bytes::Shared((**self).into()),
        })
    }
}

/// The empty value.
impl Default for Value {
    fn default() -> Self {
        Self(Bytes::Owned(Box::default()))
    }
}

impl From<Vec<u8>> for Value {
    fn from(bytes: Vec<u8>) -> Self {
        Self(Bytes::Owned(bytes.into()))
    }
}

/// Copies the bytes once; clones of the value share them.
impl From<&[u8]> for Value {
    #[inline]
    fn from(bytes: &[u8]) -> Self {
        Self(Bytes::Shared(bytes.into()))
    }
}

impl From<Value> for Vec<u8> {
    fn from(value: Value) -> Self {
        match value.0 {
            Bytes::Owned(bytes) => bytes.into(),
            _ => value.to_vec(),
        }
    }
}

impl<T: AsRef<[u8]> + ?Sized> PartialEq<T> for Value {
    fn eq(&self, other: &T) -> bool {
        **self == *other.as_ref()
    }
}

impl Eq for Value {}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_bytes(self, f)
    }
}

/// What a leaf has for a key: the value, or the way to it.
#[derive(Clone, Debug)]
pub enum Stored {
    /// The value itself.
    Small(Value),
    /// A value with pages of its own.
    Large(LargeValue),
}

impl Stored {
    /// The value's length in bytes.
    #[inline]
    pub fn size(&self) -> u64 {
        match self {
            Self::Small(value) => value.len() as u64,
            Self::Large(large) => large.size(),
        }
    }

    /// Fills `buffer` from `offset` on, as far as the value reaches. Returns how far that was.
    pub fn read_at(&self, forest: &Forest, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        match self {
            Self::Small(value) => {
                let rest = &value[offset.min(value.len() as u64) as usize..];
                let len = rest.len().min(buffer.len());
                buffer[..len].copy_from_slice(&rest[..len]);
                Ok(len)
            }
            Self::Large(large) => large.read_at(forest, offset, buffer),
        }
    }

    /// The whole value; see [`LargeValue::read`].
    #[inline]
    pub fn read(self, forest: &Forest) -> Result<Value> {
        match self {
            Self::Small(value) => Ok(value),
            Self::Large(large) => large.read(forest),
        }
    }
}

impl Forest {
    /// Reads the value that `find` finds.
    ///
    /// A writer may free a large value before it has been read. Then `find` is asked again, and
    /// only a value that fails twice in a row is an error.
    #[inline]
    pub fn fetch(&self, find: impl FnMut() -> Result<Option<Stored>>) -> Result<Option<Value>> {
        self.fetch_with(find, |stored| stored.read(self))
    }

    /// As [`fetch`](Forest::fetch), with `read` to take what is wanted from the value.
    #[inline]
    pub fn fetch_with<T>(
        &self,
        mut find: impl FnMut() -> Result<Option<Stored>>,
        mut read: impl FnMut(Stored) -> Result<T>,
    ) -> Result<Option<T>> {
        let mut failed: Option<LargeValue> = None;
        loop {
            match find()? {
                None => return Ok(None),
                Some(small @ Stored::Small(_)) => return read(small).map(Some),
                Some(Stored::Large(large)) => match read(Stored::Large(large.clone())) {
                    Err(error)
                        if error.kind() == ErrorKind::Corrupt
                            && failed.as_ref() != Some(&large) =>
                    {
                        failed = Some(large);
                    }
                    outcome => return outcome.map(Some),
                },
            }
        }
    }
}
