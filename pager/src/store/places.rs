//! Hands out places in the file.
//!
//! The durable checkpoint's bitmap is never changed, so whatever that checkpoint refers to is
//! safe by construction. Each generation notes the places that it has taken and released, and
//! its checkpoint folds those into the next bitmap.

use parking_lot::Mutex;
use tamarack_base::Result;

use super::bitmap::{self, Bitmap};
use super::header::{Header, places_per_block};
use super::location::{Location, Place, checksum};
use super::radix::{Radix, Root};
use crate::bits::{PageSet, members_of_word};
use crate::generation::Parity;

#[derive(Clone, Default)]
struct Changes {
    taken: PageSet,
    /// Places of earlier generations, free once this generation's checkpoint is durable.
    released: PageSet,
    /// No word below this one has a place for this generation.
    rover: u64,
}

struct Allocator {
    durable: Bitmap,
    durable_count: u64,
    first_free_word: u64,
    generations: [Changes; 2],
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

impl Places {
    pub(crate) fn new(header: &Header) -> Self {
        let changes = Changes { rover: header.first_free_word, ..Changes::default() };
        let allocator = Allocator {
            durable: Bitmap::new(header.used_places),
            durable_count: header.used_place_count,
            first_free_word: header.first_free_word,
            generations: [changes.clone(), changes],
        };
        Self { per_block: places_per_block(header.page_size), allocator: Mutex::new(allocator) }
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

    /// Takes the `count` lowest places that `parity` may write to.
    pub(crate) fn take(&self, radix: &Radix, parity: Parity, count: usize) -> Result<Vec<Place>> {
        let Allocator { durable, generations, .. } = &mut *self.allocator.lock();
        let (own, other) = (parity as usize, parity.other() as usize);
        let mut places = Vec::with_capacity(count);
        let mut index = generations[own].rover;
        while places.len() < count {
            let protected = durable.word(radix, index)? | generations[other].taken.word(index);
            let busy = self.blocks_touched(index, protected) | generations[own].taken.word(index);
            let wanted = count - places.len();
            places.extend(members_of_word(index, !busy).take(wanted));
            index += u64::from(places.len() < count);
        }
        generations[own].rover = index;
        generations[own].taken.extend(places.iter().copied());
        Ok(places)
    }

    /// How many places inside the file the next generation could take, counted up to `most`.
    pub(crate) fn count_reusable(&self, radix: &Radix, most: u64) -> Result<u64> {
        let Allocator { durable, generations: [even, odd], .. } = &mut *self.allocator.lock();
        let mut count = 0;
        for index in even.rover.min(odd.rover)..radix.device.array.page_count()? / 64 {
            let busy = durable.word(radix, index)? | even.taken.word(index) | odd.taken.word(index);
            count += u64::from(self.blocks_touched(index, busy).count_zeros());
            if count >= most {
                return Ok(most);
            }
        }
        Ok(count)
    }

    /// Gives back places that generation `parity` no longer refers to.
    pub(crate) fn release(&self, parity: Parity, places: impl IntoIterator<Item = Place>) {
        let generations = &mut self.allocator.lock().generations;
        for place in places {
            if generations[parity as usize].taken.remove(place) {
                generations.iter_mut().for_each(|it| it.rover = it.rover.min(place / 64));
            } else {
                generations[parity as usize].released.insert(place);
            }
        }
    }

    /// Writes the bitmap for the checkpoint of `sealed`, which has made all its other writes.
    pub(crate) fn write_bitmap(&self, radix: &Radix, sealed: Parity) -> Result<WrittenBitmap> {
        let mut own_places = Vec::new();
        self.write_bitmap_to(radix, sealed, &mut own_places)
            .inspect_err(|_| self.release(sealed, own_places))
    }

    fn write_bitmap_to(
        &self,
        radix: &Radix,
        sealed: Parity,
        own_places: &mut Vec<Place>,
    ) -> Result<WrittenBitmap> {
        let allocator = self.allocator.lock();
        let Changes { mut taken, mut released, .. } =
            allocator.generations[sealed as usize].clone();
        let (root, old_count) = (allocator.durable.root, allocator.durable_count);
        let mut first_free_word = allocator.first_free_word;
        drop(allocator);

        // The bitmap covers its own pages, so rehearse until moving them moves no more of them.
        loop {
            let (mut needed, mut vacated) = (0, Vec::new());
            let changed = taken.word_indexes().chain(released.word_indexes());
            bitmap::rewrite(radix, root, changed, |_, word| word, &mut |old, _| {
                needed += 1;
                vacated.extend(old.map(|it| it.place));
                Ok(None)
            })?;
            if needed == own_places.len() {
                break;
            }
            let more = self.take(radix, sealed, needed - own_places.len())?;
            own_places.extend(&more);
            taken.extend(more);
            released.extend(vacated);
        }

        let update = |index: u64, word: u64| (word | taken.word(index)) & !released.word(index);
        let changed = taken.word_indexes().chain(released.word_indexes());
        let mut unwritten = own_places.iter();
        let new_root = bitmap::rewrite(radix, root, changed, update, &mut |_, page| {
            let place = *unwritten.next().expect("the rehearsal counted every node");
            radix.device.write(&[place], &[page])?;
            Ok(Some(Location { place, checksum: checksum(page) }))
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
        allocator.generations.iter_mut().for_each(|it| it.rover = bitmap.first_free_word);
    }

    /// Places that cannot be written to now, headers included.
    pub(crate) fn busy_count(&self) -> u64 {
        let allocator = self.allocator.lock();
        let taken: u64 = allocator.generations.iter().map(|it| it.taken.len()).sum();
        self.header_places() + allocator.durable_count + taken
    }

    /// Cuts free places off the end of the file.
    pub(crate) fn trim(&self, radix: &Radix) -> Result<()> {
        // Held throughout, so that nothing is written to the part that goes.
        let Allocator { durable, generations, .. } = &mut *self.allocator.lock();
        let page_count = radix.device.array.page_count()?;
        for index in (0..page_count.div_ceil(64)).rev() {
            let taken = generations[0].taken.word(index) | generations[1].taken.word(index);
            let busy = self.blocks_touched(index, durable.word(radix, index)? | taken);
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
