//! The kinds of page, and the sizes that follow from the page size.

use tamarack_base::{Error, ErrorKind, Result};

/// The longest key, in bytes, at any page size.
pub const MAX_KEY_LEN: usize = 65536;

/// A page's first byte names its layout.
pub(crate) const KIND_NODE: u8 = 1;
pub(crate) const KIND_BLOB: u8 = 2;

/// Of a node.
pub(crate) const HEADER_LEN: usize = 24;
pub(crate) const SLOT_LEN: usize = 8;
/// What an entry takes besides its key and value.
pub(crate) const CELL_OVERHEAD: usize = SLOT_LEN + 2;

/// What follows the inline part of a long key: a link and a length.
pub(crate) const KEY_REFERENCE_LEN: usize = 20;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    /// The bytes of a page that a node uses. Its offsets have 16 bits.
    pub(crate) node_len: usize,
    /// Longer keys keep this many bytes in the node and the rest in a blob.
    pub(crate) inline_key: usize,
    /// The most that one entry takes in a leaf. Two fit, as long as the fences are short.
    pub(crate) entry: usize,
}

impl Limits {
    pub(crate) fn new(page_size: usize) -> Self {
        let node_len = page_size.min(u16::MAX.into());
        let inline_key = page_size / 8 - KEY_REFERENCE_LEN;
        Self { node_len, inline_key, entry: (node_len - HEADER_LEN) / 2 - 16 }
    }

    /// The length of a long key as a node stores it. No stored key is longer.
    pub(crate) fn long_key(self) -> usize {
        self.inline_key + KEY_REFERENCE_LEN
    }

    #[inline]
    pub(crate) fn is_long(self, key_len: usize) -> bool {
        key_len > self.inline_key
    }

    #[inline]
    pub(crate) fn stored_key_len(self, key_len: usize) -> usize {
        if self.is_long(key_len) { self.long_key() } else { key_len }
    }

    /// The most bytes of value that a leaf holds beside a key of this length.
    #[inline]
    pub(crate) fn inline_value(self, key_len: usize) -> usize {
        self.entry - CELL_OVERHEAD - self.stored_key_len(key_len)
    }

    /// A node that uses fewer bytes than this is merged if a neighbour has room.
    pub(crate) fn thin(self) -> usize {
        self.node_len / 4
    }
}

/// Refuses a key longer than [`MAX_KEY_LEN`].
#[inline]
pub fn check_key(key: &[u8]) -> Result<()> {
    if key.len() <= MAX_KEY_LEN {
        return Ok(());
    }
    let message = format!("a key of {} bytes is over the limit of {MAX_KEY_LEN}", key.len());
    Err(Error::new(ErrorKind::TooLarge, message))
}

#[inline]
pub(crate) fn u16_at(bytes: &[u8], offset: usize) -> usize {
    u16::from_le_bytes(bytes[offset..offset + 2].try_into().expect("two bytes")).into()
}

#[inline]
pub(crate) fn u64_at(bytes: &[u8], offset: usize) -> u64 {
    u64::from_le_bytes(bytes[offset..offset + 8].try_into().expect("eight bytes"))
}

#[inline]
pub(crate) fn set_u16(bytes: &mut [u8], offset: usize, value: usize) {
    debug_assert!(value <= u16::MAX.into());
    bytes[offset..offset + 2].copy_from_slice(&(value as u16).to_le_bytes());
}
