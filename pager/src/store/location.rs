//! The 32-byte entry that says where a page is stored and what it must hash to.

use twox_hash::XxHash3_64;

use crate::PageId;

pub(crate) const ENTRY_LEN: usize = 32;

/// The index of a page-sized slot in the array.
pub(crate) type Place = u64;

/// Where a page is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Location {
    pub(crate) place: Place,
    pub(crate) checksum: u64,
}

/// What the page map says of an id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Entry {
    Stored(Location),
    /// Free ids form a list through their entries, ended by 0.
    Free {
        next: PageId,
    },
}

pub(crate) fn checksum(bytes: &[u8]) -> u64 {
    XxHash3_64::oneshot(bytes)
}

pub(crate) fn u64_at(bytes: &[u8], offset: usize) -> u64 {
    u64::from_le_bytes(bytes[offset..offset + 8].try_into().expect("eight bytes"))
}

pub(crate) fn u32_at(bytes: &[u8], offset: usize) -> u32 {
    u32::from_le_bytes(bytes[offset..offset + 4].try_into().expect("four bytes"))
}

impl Entry {
    pub(crate) const EMPTY: Self = Self::Free { next: 0 };

    pub(crate) fn location(self) -> Option<Location> {
        match self {
            Self::Stored(location) => Some(location),
            Self::Free { .. } => None,
        }
    }

    /// Reads entry number `slot` of a page.
    pub(crate) fn read(page: &[u8], slot: usize, page_size: usize) -> Self {
        let bytes = &page[slot * ENTRY_LEN..][..ENTRY_LEN];
        match u32_at(bytes, 8) {
            0 => Self::Free { next: u64_at(bytes, 0) },
            _ => Self::Stored(Location {
                place: u64_at(bytes, 0) / page_size as u64,
                checksum: u64_at(bytes, 24),
            }),
        }
    }

    /// Places are stored as a byte offset and a length, so that a compressed page fits the format.
    pub(crate) fn write(self, page: &mut [u8], slot: usize, page_size: usize) {
        let (first, len, checksum) = match self {
            Self::Stored(it) => (it.place * page_size as u64, page_size as u32, it.checksum),
            Self::Free { next } => (next, 0, 0),
        };
        let bytes = &mut page[slot * ENTRY_LEN..][..ENTRY_LEN];
        bytes.fill(0);
        bytes[..8].copy_from_slice(&first.to_le_bytes());
        bytes[8..12].copy_from_slice(&len.to_le_bytes());
        bytes[24..].copy_from_slice(&checksum.to_le_bytes());
    }
}

impl From<Option<Location>> for Entry {
    fn from(location: Option<Location>) -> Self {
        location.map_or(Self::EMPTY, Self::Stored)
    }
}
