//! Random calls, compared with a vector of pages.

use fastrand::Rng;
use tamarack_base::{ErrorKind, Result};
use tamarack_pagearray::PageArray;

use crate::kinds::{Kind, LIMIT};
use crate::pattern;

type Outcome = Result<(), ErrorKind>;

struct Model<'a> {
    kind: &'a Kind,
    page_size: usize,
    pages: Vec<Vec<u8>>,
}

impl Model<'_> {
    fn grow(&mut self, count: u64) -> Outcome {
        if self.kind.limit.is_some_and(|limit| count > limit) {
            return Err(ErrorKind::Full);
        }
        self.pages.resize(self.pages.len().max(count as usize), vec![0; self.page_size]);
        Ok(())
    }

    fn write(&mut self, first: u64, pages: &[Vec<u8>]) -> Outcome {
        self.grow(first + pages.len() as u64)?;
        self.pages[first as usize..][..pages.len()].clone_from_slice(pages);
        Ok(())
    }

    fn read(&self, index: u64) -> Result<Vec<u8>, ErrorKind> {
        self.pages.get(index as usize).cloned().ok_or(ErrorKind::Io)
    }

    /// Makes one random call on both, and returns the array's outcome and the model's.
    fn step(&mut self, array: &dyn PageArray, rng: &mut Rng) -> (Result<()>, Outcome) {
        let (index, other) = (rng.u64(..LIMIT + 4), rng.u64(..LIMIT + 4));
        let new: Vec<_> =
            (0..rng.u8(1..12)).map(|_| pattern(self.page_size, rng.u64(..))).collect();
        match rng.u8(..32) {
            0..8 => (array.write_page(index, &new[0]), self.write(index, &new[..1])),
            8..14 => {
                let pages: Vec<_> = new.iter().map(Vec::as_slice).collect();
                (array.write_pages(index, &pages), self.write(index, &new))
            }
            14..17 => {
                let mut buffer = new[0].clone().into_boxed_slice();
                let outcome = array.evict_page(index, &mut buffer);
                assert_eq!(buffer.len(), self.page_size);
                assert!(outcome.is_ok() || *buffer == new[0]);
                (outcome, self.write(index, &new[..1]))
            }
            17..21 => {
                let expected = self.read(other).and_then(|page| self.write(index, &[page]));
                (array.copy_page(other, index), expected)
            }
            21..27 if self.kind.mapped => {
                (array.copy_page_from(&new[0], index).map(drop), self.write(index, &new[..1]))
            }
            21..27 => {
                self.pages.truncate(index as usize);
                (array.truncate_page_count(index), Ok(()))
            }
            27..30 if self.kind.mapped => (array.truncate_page_count(index), Ok(())),
            27..30 => (array.expand_page_count(index), self.grow(index)),
            30 => (array.sync_page(index), Ok(())),
            _ => (array.sync(rng.bool()), Ok(())),
        }
    }

    fn matches(&self, array: &dyn PageArray, index: u64, len: usize) -> bool {
        let mut prefix = vec![0xEE; len];
        let found = array.read_page_prefix(index, &mut prefix).map_err(|error| error.kind());
        found.map(|()| prefix) == self.read(index).map(|page| page[..len].to_vec())
    }
}

pub(crate) fn random_calls_match_a_model(kind: &Kind) {
    for (seed, page_size) in [512, 1536, 4096, 5000].into_iter().enumerate() {
        let rng = &mut Rng::with_seed(seed as u64);
        let (site, mut array) = kind.create(page_size);
        let mut model = Model { kind, page_size, pages: Vec::new() };
        model.grow(if kind.mapped { LIMIT } else { 0 }).unwrap();
        for step in 1..=400 {
            let at = format!("differs from the model at seed {seed}, step {step}");
            let (found, expected) = model.step(&*array, rng);
            assert_eq!(found.map_err(|error| error.kind()), expected, "the outcome {at}");
            if step % 100 == 0 && kind.persistent {
                array.close().unwrap();
                array = kind.open(&site, page_size, false).unwrap();
            }
            assert_eq!(array.page_count().unwrap(), model.pages.len() as u64, "the count {at}");
            let (index, len) = (rng.u64(..LIMIT + 4), rng.usize(..=page_size));
            assert!(model.matches(&*array, index, len), "page {index} {at}");
            for index in (0..LIMIT + 16).filter(|_| step % 20 == 0) {
                assert!(model.matches(&*array, index, page_size), "page {index} {at}");
            }
        }
    }
}
