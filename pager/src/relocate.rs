//! Moving stored pages toward the start of the file, so that its end can be cut off.
//!
//! A page is copied as it is stored, and only the page map learns of it. The cache is not involved,
//! so nobody waits, and a newer image of the page simply replaces the moved one later.

use tamarack_base::{Error, ErrorKind, Result};

use crate::generation::Parity;
use crate::store::Store;
use crate::store::coding::Encoded;
use crate::store::location::{Location, Place};
use crate::{PageId, Pager};

/// A step ends after it has moved this many bytes, or looked at this many leaves of the map.
const STEP_BYTES: u64 = 4 << 20;
const STEP_LEAVES: u64 = 256;
const LONGEST_WRITE: usize = 1 << 20;

/// One pass over the page map, made in [steps](Pager::relocate_some).
#[derive(Debug)]
pub struct Relocation {
    wanted: Wanted,
    next_leaf: u64,
    first_page: PageId,
    leaves: u64,
}

#[derive(Clone, Copy, Debug)]
enum Wanted {
    Beyond(Place),
    /// Those that keep the rest of their disk block from being used.
    Stranding,
}

impl Relocation {
    /// How much of it is done, from 0 to 1.
    pub fn progress(&self) -> f64 {
        self.next_leaf as f64 / self.leaves as f64
    }
}

impl Pager {
    fn relocation(&self, wanted: Wanted) -> Relocation {
        let store = &self.0.cache.store;
        let leaves = store.ids.lock().counters().next_unused.div_ceil(store.radix.fanout());
        Relocation { wanted, next_leaf: 0, first_page: 0, leaves }
    }

    /// Plans to move whatever lies beyond the first `bytes` of the file, or beyond as many more as
    /// it takes to hold everything.
    #[doc(hidden)]
    pub fn relocation_below(&self, bytes: u64) -> Result<Relocation> {
        let Store { radix, places, .. } = &self.0.cache.store;
        let (mut end, mut index) = (places.busy_count(), 0);
        while index * 64 < end {
            end += u64::from(places.stranded(radix, index)?.count_ones());
            index += 1;
        }
        Ok(self
            .relocation(Wanted::Beyond(end.max(bytes / radix.device.layout().place_size as u64))))
    }

    /// Plans to gather the pages of partly used disk blocks into full ones. `None` unless those
    /// waste at least `bytes`. It may move pages up.
    #[doc(hidden)]
    pub fn relocation_into_blocks(&self, bytes: u64) -> Result<Option<Relocation>> {
        let Store { radix, places, .. } = &self.0.cache.store;
        let stranded = (0..radix.device.array.page_count()?.div_ceil(64))
            .map(|index| Ok(u64::from(places.stranded(radix, index)?.count_ones())));
        let wasted = stranded.sum::<Result<u64>>()? * radix.device.layout().place_size as u64;
        Ok((wasted >= bytes.max(1)).then(|| self.relocation(Wanted::Stranding)))
    }

    /// Takes a step, and returns whether more are left. It takes about `most_bytes` of free places at
    /// most. No checkpoint may be pending, and the old places are free only after the next one.
    #[doc(hidden)]
    pub fn relocate_some(&self, relocation: &mut Relocation, most_bytes: u64) -> Result<bool> {
        self.check_writable()?;
        let (store, checkpoints) = (&self.0.cache.store, &mut *self.0.checkpoints.lock());
        if checkpoints.pending.is_some() {
            let message = "pages cannot be moved while a checkpoint is pending";
            return Err(Error::new(ErrorKind::InvalidState, message));
        }
        let (merger, parity) = (store.map.merger(), self.0.gate.live());
        let mut step = Step {
            store,
            parity,
            wanted: relocation.wanted,
            moves: Vec::new(),
            bytes: 0,
            most_bytes: most_bytes.clamp(1, STEP_BYTES) as usize,
            is_cut_short: false,
            first_page: relocation.first_page,
        };
        let (mut leaves, mut next) = (Vec::new(), relocation.next_leaf);
        let end = relocation.leaves.min(next + STEP_LEAVES);
        let mut copy = || {
            while next < end && step.bytes < step.most_bytes {
                leaves.extend(step.copy_pages_of(next)?.then_some(next));
                next += u64::from(!step.is_cut_short);
            }
            Ok(())
        };
        let outcome = copy().and_then(|()| {
            let entries: Vec<_> = step.moves.iter().map(|&(page, to)| (page, Some(to))).collect();
            merger.rewrite(&store.radix, &store.places, parity, &leaves, &entries)
        });
        if let Err(error) = outcome {
            store.places.release(parity, step.moves.iter().flat_map(|it| it.1.places()));
            return Err(error);
        }
        (relocation.next_leaf, relocation.first_page) = (next, step.first_page);
        if let Wanted::Beyond(place) = relocation.wanted {
            checkpoints.vacate_from = Some(place);
        }
        Ok(next < relocation.leaves)
    }

    /// Searches for all free ids, so that the lowest are used first. Returns whether most ids are
    /// free, in which case giving pages lower ones would shrink the page map.
    pub fn gather_free_ids(&self) -> Result<bool> {
        let store = &self.0.cache.store;
        let counters = store.ids.lock().counters();
        let is_sparse = counters.free_count > counters.next_unused / 2;
        while is_sparse && store.search_a_leaf(&mut store.ids.lock())? {}
        Ok(is_sparse)
    }

    /// The id that the next new page is likely to get, unless that is a new one.
    pub fn lowest_free_id(&self) -> Option<PageId> {
        self.0.cache.store.ids.lock().lowest_found()
    }
}

struct Step<'a> {
    store: &'a Store,
    parity: Parity,
    wanted: Wanted,
    /// In order of id. The new places are taken, and must be entered or released.
    moves: Vec<(PageId, Location)>,
    bytes: usize,
    most_bytes: usize,
    /// The last leaf has more pages to move.
    is_cut_short: bool,
    /// Those below have been dealt with.
    first_page: PageId,
}

impl Step<'_> {
    fn wants(&self, at: Location) -> Result<bool> {
        match self.wanted {
            Wanted::Beyond(place) => Ok(at.end() > place),
            Wanted::Stranding => self.store.places.strands_any(&self.store.radix, at),
        }
    }

    /// Returns whether this leaf of the map must be written again.
    fn copy_pages_of(&mut self, index: u64) -> Result<bool> {
        let Store { radix, places, map, .. } = self.store;
        let (root, moved_before) = (map.root(), self.moves.len());
        let (mut pages, mut written): (Vec<Encoded<'_>>, usize) = (Vec::new(), moved_before);
        let mut flush = |moves: &[(PageId, Location)], pages: &mut Vec<Encoded<'_>>| {
            let locations: Vec<Location> = moves[written..].iter().map(|it| it.1).collect();
            written = moves.len();
            radix.device.write(&locations, &std::mem::take(pages))
        };
        for (slot, from) in Location::all_in(&radix.leaf(root, index)?.unwrap_or_default()) {
            let page = index * radix.fanout() + slot as u64;
            if page < self.first_page
                || !self.wants(from)?
                || map.changes.lock().get(page).is_some()
            {
                continue;
            }
            if self.bytes >= self.most_bytes {
                (self.is_cut_short, self.first_page) = (true, page);
                break;
            }
            let to = Location { place: places.take(radix, self.parity, from.len)?, ..from };
            if matches!(self.wanted, Wanted::Beyond(_)) && to.place > from.place {
                places.release(self.parity, to.places());
                continue;
            }
            self.moves.push((page, to));
            pages.push(radix.device.read_encoded(format_args!("page {page}"), from)?);
            self.bytes += usize::from(from.len) * radix.device.layout().place_size;
            if pages.len() * self.store.page_size() >= LONGEST_WRITE {
                flush(&self.moves, &mut pages)?;
            }
        }
        flush(&self.moves, &mut pages)?;
        let mut is_due = self.moves.len() > moved_before;
        for node in radix.nodes_that_begin_with(root, index)? {
            is_due |= self.wants(node)?;
        }
        self.bytes += usize::from(is_due) * self.store.page_size();
        Ok(is_due)
    }
}
