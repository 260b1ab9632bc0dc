//! The 32-byte entry that says where a page is stored and what vouches for it.

use std::ops::Range;

use twox_hash::XxHash3_64;

use crate::cipher::{SEAL_LEN, Seal};

pub(crate) const ENTRY_LEN: usize = 32;
const PLACE_LEN: usize = 5;
const SEAL_AT: usize = ENTRY_LEN - SEAL_LEN;

/// The index of a slot in the array. A page takes one, or several in a compressed store.
pub(crate) type Place = u64;

pub(crate) const MAX_PLACES: Place = 1 << (8 * PLACE_LEN);

/// Where a page is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Location {
    pub(crate) place: Place,
    /// How many places it takes. It is never 0.
    pub(crate) len: u8,
    /// Its nonce and tag, or its checksum and zeros.
    pub(crate) seal: Seal,
}

/// What the page map says of an id: nothing, if that is free or its page is yet to be written.
pub(crate) type Entry = Option<Location>;

pub(crate) fn checksum(bytes: &[u8]) -> u64 {
    XxHash3_64::oneshot(bytes)
}

pub(crate) fn u64_at(bytes: &[u8], offset: usize) -> u64 {
    u64::from_le_bytes(bytes[offset..offset + 8].try_into().expect("eight bytes"))
}

pub(crate) fn u32_at(bytes: &[u8], offset: usize) -> u32 {
    u32::from_le_bytes(bytes[offset..offset + 4].try_into().expect("four bytes"))
}

impl Location {
    pub(crate) fn end(&self) -> Place {
        self.place + Place::from(self.len)
    }

    pub(crate) fn places(self) -> Range<Place> {
        self.place..self.end()
    }

    /// Reads entry number `slot` of a page.
    pub(crate) fn read(page: &[u8], slot: usize) -> Entry {
        let bytes = &page[slot * ENTRY_LEN..][..ENTRY_LEN];
        let (place, len) = (u64_at(bytes, 0) % MAX_PLACES, bytes[PLACE_LEN]);
        (len > 0).then(|| Self { place, len, seal: std::array::from_fn(|at| bytes[SEAL_AT + at]) })
    }

    pub(crate) fn write(entry: Entry, page: &mut [u8], slot: usize) {
        let bytes = &mut page[slot * ENTRY_LEN..][..ENTRY_LEN];
        let Some(at) = entry else { return bytes.fill(0) };
        bytes[..PLACE_LEN].copy_from_slice(&at.place.to_le_bytes()[..PLACE_LEN]);
        bytes[PLACE_LEN] = at.len;
        bytes[SEAL_AT..].copy_from_slice(&at.seal);
    }

    /// The entries of a page that are not empty, with their slots.
    pub(crate) fn all_in(page: &[u8]) -> impl Iterator<Item = (usize, Self)> {
        (0..page.len() / ENTRY_LEN).filter_map(|slot| Some((slot, Self::read(page, slot)?)))
    }
}
