//! The payload of a record that holds several.
//!
//! It is a byte for the compression, the length of the members before compression in 4 bytes, and
//! the members. Each is the lengths of its payload, key and filter key in 4, 2 and 2 bytes, and then
//! its key, filter key and payload. Numbers are little-endian.

use std::ops::Range;

use bytes::{Buf, Bytes};

pub(crate) const PLAIN: u8 = 1;
pub(crate) const LZ4: u8 = 2;
/// In place of the length of a key that is absent.
pub(crate) const NO_KEY: u16 = u16::MAX;
pub(crate) const MEMBER_HEAD_LEN: usize = 8;
/// Room for the largest record, and its keys.
pub(crate) const MAX_MEMBERS_LEN: usize = 33 << 20;
/// LZ4 makes nothing smaller by more than this.
const BEST_RATIO: usize = 256;

/// Where one member is among the bytes of all.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Member {
    start: u32,
    key_len: u16,
    filter_key_len: u16,
    pub(crate) payload_len: u32,
}

impl Member {
    /// The one whose head is at `position`. `None` unless all of it is there.
    #[inline]
    pub(crate) fn at(members: &[u8], position: usize) -> Option<Self> {
        let mut head = members.get(position..position + MEMBER_HEAD_LEN)?;
        let (payload_len, key_len, filter_key_len) =
            (head.get_u32_le(), head.get_u16_le(), head.get_u16_le());
        let member = Self {
            start: (position + MEMBER_HEAD_LEN) as u32,
            key_len,
            filter_key_len,
            payload_len,
        };
        (payload_len as usize <= members.len() && member.payload().end <= members.len())
            .then_some(member)
    }

    #[inline]
    fn after(start: usize, key_len: u16) -> usize {
        if key_len == NO_KEY { start } else { start + usize::from(key_len) }
    }

    pub(crate) fn key(self) -> Option<Range<usize>> {
        let start = self.start as usize;
        (self.key_len != NO_KEY).then(|| start..Self::after(start, self.key_len))
    }

    pub(crate) fn filter_key(self) -> Option<Range<usize>> {
        let start = Self::after(self.start as usize, self.key_len);
        (self.filter_key_len != NO_KEY).then(|| start..Self::after(start, self.filter_key_len))
    }

    #[inline]
    pub(crate) fn payload(self) -> Range<usize> {
        let start =
            Self::after(Self::after(self.start as usize, self.key_len), self.filter_key_len);
        start..start + self.payload_len as usize
    }
}

/// The members of a batch, uncompressed. `None` if it is not one.
pub(crate) fn members_of(batch: &Bytes) -> Option<Bytes> {
    let mut body = batch.clone();
    let (compression, len) = (body.try_get_u8().ok()?, body.try_get_u32_le().ok()? as usize);
    let members = match compression {
        _ if len == 0 || len > MAX_MEMBERS_LEN.min(body.len().saturating_mul(BEST_RATIO)) => {
            return None;
        }
        PLAIN => body,
        LZ4 => lz4_flex::block::decompress(&body, len).ok()?.into(),
        _ => return None,
    };
    (members.len() == len).then_some(members)
}
