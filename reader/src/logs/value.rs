//! A record as the value of an entry in its log's index.
//!
//! It is a byte of flags, each key that it has after a length in 2 little-endian bytes, and the
//! payload. An empty value is a tombstone: a trimmed record that only keeps the log's place.

use bytes::{Buf, BufMut};
use tamarack_base::{Error, ErrorKind, Result};

/// The longest payload: 32 MiB.
pub const MAX_PAYLOAD_LEN: usize = 32 << 20;
/// The longest key or filter key of a record.
pub const MAX_RECORD_KEY_LEN: usize = 1024;

const HAS_KEY: u8 = 1;
const HAS_FILTER_KEY: u8 = 2;
const IS_BATCH: u8 = 4;

/// A record with keys, to be appended.
///
/// ```
/// # use tamarack_reader::NewRecord;
/// let record = NewRecord::new("3 apples").key("2026-03-01").filter_key("fruit");
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct NewRecord<'a> {
    pub(super) payload: &'a [u8],
    pub(super) key: Option<&'a [u8]>,
    pub(super) filter_key: Option<&'a [u8]>,
    pub(super) is_batch: bool,
}

/// What can be appended: any bytes or text, or a [`NewRecord`].
pub trait AsRecord {
    /// Lends it as a record.
    fn as_record(&self) -> NewRecord<'_>;
}

impl<T: AsRef<[u8]>> AsRecord for T {
    #[inline]
    fn as_record(&self) -> NewRecord<'_> {
        NewRecord::new(self)
    }
}

impl AsRecord for NewRecord<'_> {
    #[inline]
    fn as_record(&self) -> NewRecord<'_> {
        *self
    }
}

impl<'a> NewRecord<'a> {
    /// One with no keys.
    #[inline]
    pub fn new(payload: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self { payload: payload.as_ref(), key: None, filter_key: None, is_batch: false }
    }

    /// Gives it a key to be [found](crate::Log::find_key) by. Keys must not fall along the log.
    pub fn key(self, key: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self { key: Some(key.as_ref()), ..self }
    }

    /// Gives it a key for [filters](crate::KeyFilter). These may come in any order.
    pub fn filter_key(self, key: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self { filter_key: Some(key.as_ref()), ..self }
    }

    #[inline]
    pub(super) fn keys(&self) -> impl Iterator<Item = &'a [u8]> {
        self.key.into_iter().chain(self.filter_key)
    }

    #[inline]
    pub(super) fn check(&self) -> Result<()> {
        let (what, len, limit) = match self.keys().find(|key| key.len() > MAX_RECORD_KEY_LEN) {
            Some(key) => ("key", key.len(), MAX_RECORD_KEY_LEN),
            None if self.payload.len() > MAX_PAYLOAD_LEN => {
                ("payload", self.payload.len(), MAX_PAYLOAD_LEN)
            }
            None => return Ok(()),
        };
        let message = format!("a record's {what} of {len} bytes is over the limit of {limit}");
        Err(Error::new(ErrorKind::TooLarge, message))
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let keys_len: usize = self.keys().map(|key| 2 + key.len()).sum();
        let mut value = Vec::with_capacity(1 + keys_len + self.payload.len());
        let flags = [
            (self.key.is_some(), HAS_KEY),
            (self.filter_key.is_some(), HAS_FILTER_KEY),
            (self.is_batch, IS_BATCH),
        ];
        value.push(flags.iter().filter(|it| it.0).map(|it| it.1).sum());
        for key in self.keys() {
            value.put_u16_le(key.len() as u16);
            value.put_slice(key);
        }
        value.put_slice(self.payload);
        value
    }

    /// `None` for a tombstone, and for bytes that are not a record.
    #[inline]
    pub(super) fn decode(mut value: &'a [u8]) -> Option<Self> {
        let flags = value
            .try_get_u8()
            .ok()
            .filter(|&flags| flags <= HAS_KEY | HAS_FILTER_KEY | IS_BATCH)?;
        let mut take_key = |flag: u8| match flags & flag {
            0 => Some(None),
            _ => value
                .try_get_u16_le()
                .ok()
                .and_then(|len| value.split_off(..usize::from(len)))
                .map(Some),
        };
        let (key, filter_key) = (take_key(HAS_KEY)?, take_key(HAS_FILTER_KEY)?);
        Some(Self { payload: value, key, filter_key, is_batch: flags & IS_BATCH != 0 })
    }
}
