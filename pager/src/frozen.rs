//! A checkpoint that is kept while later ones are made, and copies of it.
//!
//! An *image* is the header, and then each place in use: its number, and its bytes as stored.

use std::fmt;
use std::sync::Arc;

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_pagearray::PageArray;

use crate::store::header::{HEADER_LEN, Header};
use crate::store::location::{Location, MAX_PLACES, Place, u64_at};
use crate::{EncryptionKey, Pager};

const NUMBER_LEN: usize = size_of::<Place>();
/// Neighbouring places of an image are written together, up to this many bytes.
const LONGEST_WRITE: usize = 1 << 20;

/// A durable checkpoint whose places are not reused until this is dropped.
pub struct Frozen {
    pub(crate) pager: Pager,
    pub(crate) header: Header,
}

impl Pager {
    /// Keeps the last durable checkpoint readable. Meanwhile the file grows by what is changed.
    pub fn freeze(&self) -> Frozen {
        self.freeze_as(&self.0.checkpoints.lock().durable)
    }

    /// Whether any checkpoint is being kept so.
    pub fn is_any_frozen(&self) -> bool {
        self.0.cache.store.places.is_any_frozen()
    }

    /// The caller holds the lock that `durable` is behind.
    pub(crate) fn freeze_as(&self, durable: &Header) -> Frozen {
        self.0.cache.store.places.freeze(durable.used_places);
        Frozen { pager: self.clone(), header: durable.clone() }
    }

    /// Makes a store of an [image](Frozen::write_image), which `read` gives piece by piece.
    /// `create` gets the size of its places, and gives an empty array with pages of that size.
    ///
    /// Only the header and the key are checked. To check the pages, open the store and [verify](Pager::verify) it.
    pub fn restore(
        mut read: impl FnMut(&mut [u8]) -> Result<()>,
        key: Option<&EncryptionKey>,
        create: impl FnOnce(usize) -> Result<Arc<dyn PageArray>>,
    ) -> Result<Arc<dyn PageArray>> {
        let mut bytes = vec![0; HEADER_LEN];
        read(&mut bytes)?;
        let header = Header::parse(&bytes, "the backup")?;
        header.unlock(key, "the backup")?;
        let place_size = header.layout.place_size;
        let (array, mut first, mut run) = (create(place_size)?, 0, Vec::new());
        let write = |first: Place, run: &[u8]| {
            array.write_pages(first, &run.chunks(place_size).collect::<Vec<&[u8]>>())
        };
        bytes.resize(NUMBER_LEN + place_size, 0);
        for _ in 0..header.used_place_count {
            read(&mut bytes)?;
            let place = u64_at(&bytes, 0);
            if place >= MAX_PLACES {
                return Err(Error::corrupt(
                    "the backup",
                    format_args!("no file has a place {place}"),
                ));
            }
            if place != first + (run.len() / place_size) as u64 || run.len() >= LONGEST_WRITE {
                write(std::mem::replace(&mut first, place), &run)?;
                run.clear();
            }
            run.extend(&bytes[NUMBER_LEN..]);
        }
        write(first, &run)?;
        let page = header.encode();
        (0..2).try_for_each(|copy| {
            array.write_page(copy * header.layout.places_per_block(), &page)
        })?;
        array.sync(false).map(|()| array)
    }
}

impl Frozen {
    /// The note in its header.
    pub fn note(&self) -> &[u8] {
        &self.header.note
    }

    /// The bytes of its image.
    pub fn image_len(&self) -> u64 {
        let each = NUMBER_LEN + self.header.layout.place_size;
        HEADER_LEN as u64 + self.header.used_place_count * each as u64
    }

    /// Gives `write` an image of the checkpoint, piece by piece. Each page is checked on the way.
    pub fn write_image(&self, mut write: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let (radix, header, mut places) = (&self.pager.0.cache.store.radix, &self.header, 0);
        write(&header.encode()[..HEADER_LEN])?;
        let mut copy = |what: &dyn fmt::Display, at: Location| {
            let page = radix.device.read_encoded(what, at)?;
            places += u64::from(at.len);
            let mut numbered = at.places().zip(page.bytes.chunks(header.layout.place_size));
            numbered.try_for_each(|(place, bytes)| {
                write(&place.to_le_bytes()).and_then(|()| write(bytes))
            })
        };
        for (root, has_pages) in
            [(header.map, true), (header.used_places, false), (header.loose_ids, false)]
        {
            radix.walk(root, &mut |at, node| {
                copy(&"a part of the page map", at)?;
                let Some((index, leaf)) = node?.filter(|_| has_pages) else { return Ok(()) };
                Location::all_in(leaf).try_for_each(|(slot, at)| {
                    copy(&format_args!("page {}", index * radix.fanout() + slot as u64), at)
                })
            })?;
        }
        match places == header.used_place_count {
            true => Ok(()),
            false => Err(Error::new(
                ErrorKind::Corrupt,
                format!("the count of used places in {} is wrong", radix.device.array.name()),
            )),
        }
    }
}

impl Drop for Frozen {
    fn drop(&mut self) {
        self.pager.0.cache.store.places.thaw(self.header.used_places);
    }
}

impl fmt::Debug for Frozen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Frozen").field("checkpoint", &self.header.sequence).finish()
    }
}
