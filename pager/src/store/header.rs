//! The two copies of the header, which names everything in a checkpoint.

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_pagearray::PageArray;

use super::location::{ENTRY_LEN, Location, MAX_PLACES, Place, checksum, u32_at, u64_at};
use super::radix::{MAX_HEIGHT, Root};
use crate::cipher::{Cipher, EncryptionKey, Purpose, SEAL_LEN, Seal, WRAPPED_KEY_LEN, WrappedKey};
use crate::{MAX_NOTE_LEN, MAX_PAGE_SIZE, MIN_PAGE_SIZE, PageId};

const MAGIC: &[u8; 8] = b"TAMARACK";
const FORMAT_VERSION: u32 = 1;
pub(crate) const HEADER_LEN: usize = 512;
/// A write may damage the rest of its disk block, so no block mixes live and new data.
pub(crate) const DISK_BLOCK: usize = 4096;

const VERSION_AT: usize = 8;
const PLACE_SIZE_AT: usize = 12;
const SEQUENCE_AT: usize = 16;
const ENTRY_LEN_AT: usize = 24;
/// 1 for LZ4.
const COMPRESSION_AT: usize = 28;
const PLACES_PER_PAGE_AT: usize = 29;
/// 1 for AES-256-GCM-SIV.
const CIPHER_AT: usize = 30;
/// All are zero in this version.
const FEATURES_AT: usize = 31;
const HEIGHTS_AT: usize = 40;
const ROOTS_AT: usize = 48;
const COUNTERS_AT: usize = 144;
const WRAPPED_KEY_AT: usize = 184;
const SEAL_AT: usize = WRAPPED_KEY_AT + WRAPPED_KEY_LEN;
const NOTE_LEN_AT: usize = 308;
const NOTE_AT: usize = 312;
const CHECKSUM_AT: usize = HEADER_LEN - 8;
const _: () = assert!(NOTE_AT + MAX_NOTE_LEN == CHECKSUM_AT);

const MAX_PLACES_PER_PAGE: usize = 16;

/// The sizes of a store's pages, and of the places in its array. They differ if it is compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Layout {
    pub(crate) page_size: usize,
    pub(crate) place_size: usize,
}

impl Layout {
    pub(crate) fn new(page_size: usize, place_size: usize) -> Result<Self> {
        check_page_size(page_size).and(check_page_size(place_size))?;
        if !(1..=MAX_PLACES_PER_PAGE).contains(&(page_size / place_size)) {
            let message = format!(
                "pages of {page_size} bytes cannot be compressed into places of {place_size}"
            );
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        Ok(Self { page_size, place_size })
    }

    #[inline]
    pub(crate) fn is_compressed(self) -> bool {
        self.page_size != self.place_size
    }

    pub(crate) fn places_per_page(self) -> u8 {
        (self.page_size / self.place_size) as u8
    }

    /// Places in one disk block. The headers have the first two blocks.
    pub(crate) fn places_per_block(self) -> Place {
        DISK_BLOCK.div_ceil(self.place_size) as Place
    }
}

/// The state of page id allocation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct IdCounters {
    pub(crate) next_unused: PageId,
    /// No lower id is free.
    pub(crate) first_free: PageId,
    pub(crate) free_count: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub(crate) layout: Layout,
    /// Of an encrypted store: its data key, and the seal over the rest of this header.
    pub(crate) encryption: Option<(WrappedKey, Seal)>,
    /// Counts checkpoints.
    pub(crate) sequence: u64,
    pub(crate) map: Root,
    pub(crate) used_places: Root,
    pub(crate) loose_ids: Root,
    pub(crate) ids: IdCounters,
    /// Places that hold a page or a part of the map, not counting the headers.
    pub(crate) used_place_count: u64,
    /// No free place lies below this word of the bitmap.
    pub(crate) first_free_word: u64,
    pub(crate) note: Vec<u8>,
}

/// How one copy of the header compares with the one that counts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    Current,
    /// As after a crash between the writes of the two.
    Older,
    Invalid,
}

/// Refuses a page size that is not a power of two within the limits.
pub fn check_page_size(page_size: usize) -> Result<()> {
    if page_size.is_power_of_two() && (MIN_PAGE_SIZE..=MAX_PAGE_SIZE).contains(&page_size) {
        return Ok(());
    }
    let message = format!(
        "the page size must be a power of two from {MIN_PAGE_SIZE} to {MAX_PAGE_SIZE}, \
         not {page_size}"
    );
    Err(Error::new(ErrorKind::InvalidArgument, message))
}

/// What was found where a header might be.
enum Found {
    Valid(Box<Header>),
    Newer { version: u32, intact: bool },
    Damaged,
    Foreign,
}

impl Header {
    pub(crate) fn empty(layout: Layout, note: Vec<u8>) -> Self {
        Self {
            layout,
            encryption: None,
            sequence: 0,
            map: Root::EMPTY,
            used_places: Root::EMPTY,
            loose_ids: Root::EMPTY,
            ids: IdCounters { next_unused: 1, first_free: 1, free_count: 0 },
            used_place_count: 0,
            first_free_word: 0,
            note,
        }
    }

    /// What the seal vouches for.
    fn sealed_bytes(&self, key: WrappedKey) -> Vec<u8> {
        let mut bytes = Self { encryption: Some((key, [0; SEAL_LEN])), ..self.clone() }.encode();
        bytes.truncate(CHECKSUM_AT);
        bytes
    }

    /// Makes it the header of an encrypted store. Any later change needs another seal.
    pub(crate) fn seal(&mut self, cipher: &Cipher, key: WrappedKey) {
        self.encryption =
            Some((key, cipher.seal_for(Purpose::Header, &self.sealed_bytes(key), &mut [])));
    }

    /// The store's cipher, if it is encrypted, and `key` is the right one.
    pub(crate) fn unlock(&self, key: Option<&EncryptionKey>, name: &str) -> Result<Option<Cipher>> {
        let refuse = |why: &str| Error::new(ErrorKind::WrongKey, format!("{name} {why}"));
        let (key, wrapped, seal) = match (key, self.encryption) {
            (None, None) => return Ok(None),
            (None, Some(_)) => return Err(refuse("is encrypted, and no key was given")),
            (Some(_), None) => {
                return Err(refuse(
                    "is not encrypted, but a key was given; to encrypt it, rebuild it",
                ));
            }
            (Some(key), Some((wrapped, seal))) => (key, wrapped, seal),
        };
        let cipher = Cipher::unwrap(&wrapped, key)?
            .ok_or_else(|| refuse("is encrypted with another key than the one given"))?;
        match cipher.open_for(Purpose::Header, &self.sealed_bytes(wrapped), &mut [], &seal) {
            true => Ok(Some(cipher)),
            false => Err(Error::corrupt(name, "its header fails its authentication")),
        }
    }

    /// The whole place that holds this header.
    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut page = vec![0; self.layout.place_size];
        let mut put = |at: usize, bytes: &[u8]| page[at..][..bytes.len()].copy_from_slice(bytes);
        put(0, MAGIC);
        put(VERSION_AT, &FORMAT_VERSION.to_le_bytes());
        put(PLACE_SIZE_AT, &(self.layout.place_size as u32).to_le_bytes());
        put(COMPRESSION_AT, &[self.layout.is_compressed().into()]);
        put(PLACES_PER_PAGE_AT, &[self.layout.places_per_page()]);
        if let Some((key, seal)) = &self.encryption {
            put(CIPHER_AT, &[1]);
            put(WRAPPED_KEY_AT, key);
            put(SEAL_AT, seal);
        }
        put(SEQUENCE_AT, &self.sequence.to_le_bytes());
        put(ENTRY_LEN_AT, &(ENTRY_LEN as u32).to_le_bytes());
        let IdCounters { next_unused, first_free, free_count } = self.ids;
        let counters =
            [next_unused, first_free, free_count, self.used_place_count, self.first_free_word];
        for (index, counter) in counters.into_iter().enumerate() {
            put(COUNTERS_AT + 8 * index, &counter.to_le_bytes());
        }
        put(NOTE_LEN_AT, &(self.note.len() as u32).to_le_bytes());
        put(NOTE_AT, &self.note);
        for (index, root) in [self.map, self.used_places, self.loose_ids].into_iter().enumerate() {
            page[HEIGHTS_AT + index] = root.height;
            Location::write(root.top, &mut page[ROOTS_AT..], index);
        }
        let sum = checksum(&page[..CHECKSUM_AT]);
        page[CHECKSUM_AT..HEADER_LEN].copy_from_slice(&sum.to_le_bytes());
        page
    }

    fn decode(bytes: &[u8]) -> Found {
        if !bytes.starts_with(MAGIC) {
            return Found::Foreign;
        }
        let intact = checksum(&bytes[..CHECKSUM_AT]) == u64_at(bytes, CHECKSUM_AT);
        let version = u32_at(bytes, VERSION_AT);
        let known_encoding = u32_at(bytes, ENTRY_LEN_AT) as usize == ENTRY_LEN
            && bytes[COMPRESSION_AT] <= 1
            && bytes[CIPHER_AT] <= 1
            && bytes[FEATURES_AT..HEIGHTS_AT].iter().all(|&byte| byte == 0);
        if version > FORMAT_VERSION || (intact && !known_encoding) {
            return Found::Newer { version, intact };
        }
        let place_size = u32_at(bytes, PLACE_SIZE_AT) as usize;
        let layout =
            Layout::new(place_size.saturating_mul(bytes[PLACES_PER_PAGE_AT].into()), place_size);
        let note_len = u32_at(bytes, NOTE_LEN_AT) as usize;
        let counter = |index: usize| u64_at(bytes, COUNTERS_AT + 8 * index);
        let sane = note_len <= MAX_NOTE_LEN
            && counter(0) > 0
            && (0..5).all(|index| counter(index) <= MAX_PLACES)
            && u64_at(bytes, SEQUENCE_AT) < 1 << 63
            && bytes[HEIGHTS_AT..ROOTS_AT].iter().all(|&height| height <= MAX_HEIGHT);
        let (Ok(layout), true) = (layout, intact && sane) else { return Found::Damaged };
        let key: WrappedKey = std::array::from_fn(|at| bytes[WRAPPED_KEY_AT + at]);
        let root = |index: usize| Root {
            top: Location::read(&bytes[ROOTS_AT..], index),
            height: bytes[HEIGHTS_AT + index],
        };
        Found::Valid(Box::new(Self {
            layout,
            encryption: (bytes[CIPHER_AT] == 1)
                .then(|| (key, std::array::from_fn(|at| bytes[SEAL_AT + at]))),
            sequence: u64_at(bytes, SEQUENCE_AT),
            map: root(0),
            used_places: root(1),
            loose_ids: root(2),
            ids: IdCounters {
                next_unused: counter(0),
                first_free: counter(1),
                free_count: counter(2),
            },
            used_place_count: counter(3),
            first_free_word: counter(4),
            note: bytes[NOTE_AT..][..note_len].to_vec(),
        }))
    }

    /// Reads one that is not in a store.
    pub(crate) fn parse(bytes: &[u8], name: &str) -> Result<Self> {
        Self::choose(&[Self::decode(bytes), Found::Foreign], name).map(|found| found.0)
    }

    /// Reads both copies, and returns the newer.
    ///
    /// The array's page size need not be the file's, as long as it is not larger.
    pub(crate) fn read(array: &dyn PageArray) -> Result<(Self, [Standing; 2])> {
        let page_count = array.page_count()?;
        let mut page = vec![0; array.page_size()];
        let mut read_error = None;
        let mut read_at = |offset: usize| -> Found {
            let index = (offset / page.len()) as u64;
            if index >= page_count {
                return Found::Foreign;
            }
            match array.read_page(index, &mut page) {
                Ok(()) => Self::decode(&page),
                Err(error) => {
                    read_error = Some(error);
                    Found::Damaged
                }
            }
        };
        let first = read_at(0);
        let mut second = Found::Foreign;
        // Where the second copy lies depends on the page size, which a damaged first cannot tell.
        let (mut offset, last_offset) = match &first {
            Found::Valid(it) => {
                (it.layout.place_size.max(DISK_BLOCK), it.layout.place_size.max(DISK_BLOCK))
            }
            _ => (array.page_size().max(DISK_BLOCK), MAX_PAGE_SIZE),
        };
        while offset <= last_offset && matches!(second, Found::Foreign) {
            second = read_at(offset);
            offset *= 2;
        }
        Self::choose(&[first, second], &array.name()).map_err(|error| read_error.unwrap_or(error))
    }

    fn choose(copies: &[Found; 2], name: &str) -> Result<(Self, [Standing; 2])> {
        let valid = copies.each_ref().map(|copy| match copy {
            Found::Valid(header) => Some(&**header),
            _ => None,
        });
        let newest = valid.into_iter().flatten().max_by_key(|header| header.sequence);
        for copy in copies {
            // A damaged version number in one copy must not shut the other out.
            if let &Found::Newer { version, intact } = copy
                && (intact || newest.is_none())
            {
                let novelty = match version > FORMAT_VERSION {
                    true => format!("format {version}; this build reads format {FORMAT_VERSION}"),
                    false => "it uses a feature that this build lacks".into(),
                };
                let message = format!(
                    "{name} was written by a newer Tamarack ({novelty}); upgrade to open it"
                );
                return Err(Error::new(ErrorKind::NewerFormat, message));
            }
        }
        let standing = |copy: Option<&Self>| match copy {
            None => Standing::Invalid,
            Some(_) if copy == newest => Standing::Current,
            Some(_) => Standing::Older,
        };
        match newest {
            Some(header) => Ok((header.clone(), valid.map(standing))),
            None if copies.iter().all(|copy| matches!(copy, Found::Foreign)) => {
                let message = format!(
                    "{name} is not a Tamarack database, or both of its headers are gone: it does \
                     not begin with the magic number"
                );
                Err(Error::new(ErrorKind::Corrupt, message))
            }
            None => Err(Error::corrupt(name, "neither of its two headers passes its checksum")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_count_beyond_the_format_is_damage_whatever_the_checksum_says() {
        let sound = Header::empty(Layout::new(512, 512).unwrap(), Vec::new());
        assert!(Header::parse(&sound.encode(), "test").is_ok());
        for forged in [
            Header { used_place_count: u64::MAX / 8, ..sound.clone() },
            Header { sequence: u64::MAX, ..sound.clone() },
            Header { ids: IdCounters { next_unused: 0, ..sound.ids }, ..sound.clone() },
        ] {
            let outcome = Header::parse(&forged.encode(), "test");
            assert_eq!(outcome.err().map(|it| it.kind()), Some(ErrorKind::Corrupt));
        }
    }
}
