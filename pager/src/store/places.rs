//! Hands out places in the file.
//!
//! The durable checkpoint's bitmap is never changed, so whatever that checkpoint refers to is
//! safe by construction. Each generation notes the places that it has taken and released, and
//! its checkpoint folds those into the next bitmap. A page lies within one word of the bitmap.

use std::collections::BTreeSet;

use parking_lot::Mutex;
use smallvec::SmallVec;
use tamarack_base::{Error, ErrorKind, Result};

use super::bitmap::{self, Bitmap};
use super::coding::Encoded;
use super::header::Header;
use super::location::{Location, MAX_PLACES, Place};
use super::radix::{Radix, Root};
use crate::bits::PageSet;
use crate::bits::by_words;
use crate::generation::Parity;

const MAX_WORDS: u64 = MAX_PLACES / 64;

/// The lowest bit that begins `len` set ones.
fn first_run(word: u64, len: u8) -> Option<u32> {
    let starts = (1..len).fold(word, |starts, shift| starts & (word >> shift));
    (starts != 0).then(|| starts.trailing_zeros())
}

#[derive(Clone, Default)]
struct Changes {
    taken: PageSet,
    /// Places of earlier generations, free once this generation's checkpoint is durable.
    released: PageSet,
    /// `searches[n]` is for `n + 1` places in a row.
    searches: Vec<Search>,
}

/// The words of the bitmap that may have room for a page of some length.
#[derive(Clone)]
struct Search {
    /// All from this one on.
    rover: u64,
    /// And these below it, which have had a place given back.
    reopened: BTreeSet<u64>,
}

impl Search {
    fn next(&self) -> u64 {
        self.reopened.first().copied().unwrap_or(self.rover)
    }

    fn pass(&mut self) {
        self.rover += u64::from(self.reopened.pop_first().is_none());
    }
}

struct Allocator {
    durable: Bitmap,
    durable_count: u64,
    first_free_word: u64,
    /// Those of checkpoints that are being read.
    frozen: Vec<Bitmap>,
    generations: [Changes; 2],
    places_per_page: u8,
}

pub(crate) struct Places {
    per_block: u64,
    allocator: Mutex<Allocator>,
}

/// A bitmap that has been written but is not yet named by a header.
pub(crate) struct WrittenBitmap {
    pub(crate) root: Root,
    pub(crate) count: u64,
    pub(crate) first_free_word: u64,
}

impl Allocator {
    /// The places of a word that some checkpoint needs.
    fn kept(&mut self, radix: &Radix, index: u64) -> Result<u64> {
        let durable = self.durable.word(radix, index)?;
        self.frozen.iter_mut().try_fold(durable, |word, it| Ok(word | it.word(radix, index)?))
    }

    fn kept_or_taken(&mut self, radix: &Radix, index: u64) -> Result<u64> {
        let [even, odd] = self.generations.each_ref().map(|it| it.taken.word(index));
        Ok(self.kept(radix, index)? | even | odd)
    }

    fn search_afresh(&mut self) {
        let search = Search { rover: self.first_free_word, reopened: BTreeSet::new() };
        self.generations
            .iter_mut()
            .for_each(|it| it.searches = vec![search.clone(); self.places_per_page.into()]);
    }

    fn reopen(&mut self, index: u64) {
        let searches = self.generations.iter_mut().flat_map(|it| &mut it.searches);
        searches.filter(|it| index < it.rover).for_each(|it| _ = it.reopened.insert(index));
    }
}

impl Places {
    pub(crate) fn new(header: &Header) -> Self {
        let mut allocator = Allocator {
            durable: Bitmap::new(header.used_places),
            durable_count: header.used_place_count,
            first_free_word: header.first_free_word,
            frozen: Vec::new(),
            generations: Default::default(),
            places_per_page: header.layout.places_per_page(),
        };
        allocator.search_afresh();
        Self { per_block: header.layout.places_per_block(), allocator: Mutex::new(allocator) }
    }

    /// Places that the headers' two blocks cover.
    pub(crate) fn header_places(&self) -> u64 {
        2 * self.per_block
    }

    /// Extends word number `index` to the headers and to whole disk blocks.
    fn blocks_touched(&self, index: u64, mut word: u64) -> u64 {
        if index == 0 {
            word |= (1 << self.header_places()) - 1;
        }
        if self.per_block == 1 {
            return word;
        }
        let block = (1_u64 << self.per_block) - 1;
        let blocks = (0..64).step_by(self.per_block as usize).map(|shift| block << shift);
        blocks.filter(|mask| word & mask != 0).sum()
    }

    /// Takes the lowest `len` places in a row that `parity` may write to.
    pub(crate) fn take(&self, radix: &Radix, parity: Parity, len: u8) -> Result<Place> {
        let allocator = &mut *self.allocator.lock();
        let (own, other, search) = (parity as usize, parity.other() as usize, usize::from(len) - 1);
        while let index @ ..MAX_WORDS = allocator.generations[own].searches[search].next() {
            let protected =
                allocator.kept(radix, index)? | allocator.generations[other].taken.word(index);
            let changes = &mut allocator.generations[own];
            let free = !(self.blocks_touched(index, protected) | changes.taken.word(index));
            if let Some(start) = first_run(free, len) {
                let place = index * 64 + u64::from(start);
                changes.taken.extend(place..place + u64::from(len));
                return Ok(place);
            }
            changes.searches[search].pass();
        }
        let message =
            format!("{} has reached the largest size of its format", radix.device.array.name());
        Err(Error::new(ErrorKind::Full, message))
    }

    /// Writes pages to the lowest free places. A failure leaks none.
    pub(crate) fn store(
        &self,
        radix: &Radix,
        parity: Parity,
        pages: &[Encoded<'_>],
    ) -> Result<SmallVec<[Location; 1]>> {
        let mut locations: SmallVec<[Location; 1]> = SmallVec::new();
        let taken = pages.iter().try_for_each(|&Encoded { len, seal, .. }| {
            self.take(radix, parity, len).map(|place| locations.push(Location { place, len, seal }))
        });
        match taken.and_then(|()| radix.device.write(&locations, pages)) {
            Ok(()) => Ok(locations),
            Err(error) => {
                self.release(parity, locations.into_iter().flat_map(Location::places));
                Err(error)
            }
        }
    }

    /// How many whole pages the next generation could put inside the file, counted up to `most`.
    pub(crate) fn count_reusable(&self, radix: &Radix, most: u64) -> Result<u64> {
        let allocator = &mut *self.allocator.lock();
        let (len, mut count) = (allocator.places_per_page, 0);
        let [even, odd] =
            allocator.generations.each_ref().map(|it| it.searches[usize::from(len) - 1].next());
        for index in even.min(odd)..radix.device.array.page_count()? / 64 {
            let mut free = !self.blocks_touched(index, allocator.kept_or_taken(radix, index)?);
            while let Some(start) = first_run(free, len) {
                (free, count) = (free & !(((1 << len) - 1) << start), count + 1);
            }
            if count >= most {
                return Ok(most);
            }
        }
        Ok(count)
    }

    /// Gives back places that generation `parity` no longer refers to.
    pub(crate) fn release(&self, parity: Parity, places: impl IntoIterator<Item = Place>) {
        let allocator = &mut *self.allocator.lock();
        for (index, bits) in by_words(places) {
            let changes = &mut allocator.generations[parity as usize];
            let was_taken = changes.taken.remove_bits(index, bits);
            if was_taken != bits {
                changes.released.insert_bits(index, bits & !was_taken);
            }
            if was_taken != 0 {
                allocator.reopen(index);
            }
        }
    }

    /// Writes the bitmap for the checkpoint of `sealed`, which has made all its other writes.
    /// The leaves with the words `also` are written though they may not have changed.
    pub(crate) fn write_bitmap(
        &self,
        radix: &Radix,
        sealed: Parity,
        also: &[u64],
    ) -> Result<WrittenBitmap> {
        let (mut own_places, len) =
            (Vec::new(), u64::from(radix.device.layout().places_per_page()));
        self.write_bitmap_to(radix, sealed, also, &mut own_places).inspect_err(|_| {
            self.release(sealed, own_places.into_iter().flat_map(|it| it..it + len))
        })
    }

    fn write_bitmap_to(
        &self,
        radix: &Radix,
        sealed: Parity,
        also: &[u64],
        own_places: &mut Vec<Place>,
    ) -> Result<WrittenBitmap> {
        let allocator = self.allocator.lock();
        let Changes { mut taken, mut released, .. } =
            allocator.generations[sealed as usize].clone();
        let (root, old_count) = (allocator.durable.root, allocator.durable_count);
        let mut first_free_word = allocator.first_free_word;
        drop(allocator);

        // The bitmap covers its own pages, so rehearse until moving them moves no more of them.
        let len = radix.device.layout().places_per_page();
        loop {
            let (mut needed, mut vacated) = (0, Vec::new());
            let changed =
                taken.word_indexes().chain(released.word_indexes()).chain(also.iter().copied());
            bitmap::rewrite(radix, root, changed, |_, word| word, &mut |old, _| {
                needed += 1;
                vacated.extend(old);
                Ok(None)
            })?;
            if needed == own_places.len() {
                break;
            }
            while own_places.len() < needed {
                let place = self.take(radix, sealed, len)?;
                own_places.push(place);
                taken.extend(place..place + u64::from(len));
            }
            released.extend(vacated.into_iter().flat_map(Location::places));
        }

        let update = |index: u64, word: u64| (word | taken.word(index)) & !released.word(index);
        let changed =
            taken.word_indexes().chain(released.word_indexes()).chain(also.iter().copied());
        let mut unwritten = own_places.iter();
        let new_root = bitmap::rewrite(radix, root, changed, update, &mut |_, page| {
            let place = *unwritten.next().expect("the rehearsal counted every node");
            let encoded = radix.device.coding.encode_whole(page);
            let location = Location { place, len, seal: encoded.seal };
            radix.device.write(&[location], &[encoded]).map(|()| Some(location))
        })?;

        let mut old = Bitmap::new(root);
        first_free_word = first_free_word.min(released.word_indexes().next().unwrap_or(u64::MAX));
        loop {
            let word = update(first_free_word, old.word(radix, first_free_word)?);
            if self.blocks_touched(first_free_word, word) != u64::MAX {
                let count = (old_count + taken.len()).saturating_sub(released.len());
                return Ok(WrittenBitmap { root: new_root, count, first_free_word });
            }
            first_free_word += 1;
        }
    }

    /// Switches to a bitmap that both headers now name, which frees what `sealed` released.
    pub(crate) fn adopt(&self, sealed: Parity, bitmap: &WrittenBitmap) {
        let mut allocator = self.allocator.lock();
        allocator.durable = Bitmap::new(bitmap.root);
        allocator.durable_count = bitmap.count;
        allocator.first_free_word = bitmap.first_free_word;
        allocator.generations[sealed as usize] = Changes::default();
        allocator.search_afresh();
    }

    /// Keeps the places of the durable bitmap, which is at `root`, until it is thawed.
    pub(crate) fn freeze(&self, root: Root) {
        self.allocator.lock().frozen.push(Bitmap::new(root));
    }

    pub(crate) fn thaw(&self, root: Root) {
        let allocator = &mut *self.allocator.lock();
        if let Some(position) = allocator.frozen.iter().position(|it| it.root == root) {
            allocator.frozen.swap_remove(position);
        }
        allocator.search_afresh();
    }

    pub(crate) fn is_any_frozen(&self) -> bool {
        !self.allocator.lock().frozen.is_empty()
    }

    /// Places that the durable checkpoint or a later generation has, headers included.
    pub(crate) fn busy_count(&self) -> u64 {
        let allocator = self.allocator.lock();
        let taken: u64 = allocator.generations.iter().map(|it| it.taken.len()).sum();
        self.header_places() + allocator.durable_count + taken
    }

    /// The places of a word that are free, but cannot be used for the rest of their disk block.
    pub(crate) fn stranded(&self, radix: &Radix, index: u64) -> Result<u64> {
        let word = self.allocator.lock().kept_or_taken(radix, index)?;
        Ok(self.blocks_touched(index, word) & !word & !self.blocks_touched(index, 0))
    }

    /// Whether a page shares a disk block with such a place.
    pub(crate) fn strands_any(&self, radix: &Radix, at: Location) -> Result<bool> {
        let own = ((1 << at.len) - 1) << (at.place % 64);
        Ok(self.stranded(radix, at.place / 64)? & self.blocks_touched(at.place / 64, own) != 0)
    }

    /// Cuts free places off the end of the file.
    pub(crate) fn trim(&self, radix: &Radix) -> Result<()> {
        // Held throughout, so that nothing is written to the part that goes.
        let allocator = &mut *self.allocator.lock();
        let page_count = radix.device.array.page_count()?;
        // A place beyond the end may be taken, and be written before the file is cut.
        let taken =
            allocator.generations.iter().filter_map(|it| it.taken.word_indexes().next_back());
        for index in (0..=taken.fold(page_count / 64, u64::max)).rev() {
            let busy = self.blocks_touched(index, allocator.kept_or_taken(radix, index)?);
            if busy != 0 {
                let needed = index * 64 + u64::from(64 - busy.leading_zeros());
                if needed < page_count {
                    radix.device.array.truncate_page_count(needed)?;
                }
                break;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use tamarack_pagearray::{MemoryPageArray, PageArray};

    use super::*;
    use crate::store::Device;
    use crate::store::coding::Coding;
    use crate::store::header::Layout;

    #[test]
    fn the_file_is_not_cut_below_a_place_that_is_about_to_be_written() -> Result<()> {
        let (array, layout) = (Arc::new(MemoryPageArray::new(4096)?), Layout::new(4096, 4096)?);
        let radix = Radix::new(Device::new(array.clone(), Coding { layout, cipher: None }), 8);
        let places = Places::new(&Header::empty(layout, Vec::new()));
        array.expand_page_count(60)?;
        while places.take(&radix, Parity::Even, 1)? < 64 {}
        places.release(Parity::Even, 10..64);
        places.trim(&radix)?;
        assert_eq!(array.page_count()?, 60);
        places.release(Parity::Even, [64]);
        places.trim(&radix)?;
        assert_eq!(array.page_count()?, 10);
        Ok(())
    }
}
