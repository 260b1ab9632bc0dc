//! The suite on an array from outside the crate: sound, and then with bugs that it must catch.

use std::sync::Arc;

use tamarack_base::{Error, Result};
use tamarack_pagearray::{MemoryPageArray, PageArray};

use crate::kinds::Kind;
use crate::model::random_calls_match_a_model;

const NO_BUG: u8 = 0;
const DROPS_THE_END_OF_A_RUN: u8 = 1;
const TRUNCATES_ONE_PAGE_LATE: u8 = 2;
const READS_ZEROS_PAST_THE_END: u8 = 3;

#[derive(Debug)]
struct Planted<const BUG: u8>(MemoryPageArray);

impl<const BUG: u8> PageArray for Planted<BUG> {
    fn name(&self) -> String {
        self.0.name()
    }

    fn page_size(&self) -> usize {
        self.0.page_size()
    }

    fn is_read_only(&self) -> bool {
        false
    }

    fn page_count(&self) -> Result<u64> {
        self.0.page_count()
    }

    fn page_count_limit(&self) -> Result<Option<u64>> {
        self.0.page_count_limit()
    }

    fn truncate_page_count(&self, count: u64) -> Result<()> {
        self.0.truncate_page_count(count + u64::from(BUG == TRUNCATES_ONE_PAGE_LATE))
    }

    fn expand_page_count(&self, count: u64) -> Result<()> {
        self.0.expand_page_count(count)
    }

    fn read_page_prefix(&self, index: u64, prefix: &mut [u8]) -> Result<()> {
        if BUG == READS_ZEROS_PAST_THE_END && index == self.page_count()? {
            prefix.fill(0);
            return Ok(());
        }
        self.0.read_page_prefix(index, prefix)
    }

    fn write_pages(&self, first: u64, pages: &[&[u8]]) -> Result<()> {
        if BUG == DROPS_THE_END_OF_A_RUN && pages.len() > 10 {
            self.expand_page_count(first + pages.len() as u64)?;
            return self.0.write_pages(first, &pages[..10]);
        }
        self.0.write_pages(first, pages)
    }

    fn sync(&self, metadata: bool) -> Result<()> {
        self.0.sync(metadata)
    }

    fn close_with_cause(&self, cause: Option<&Error>) -> Result<()> {
        self.0.close_with_cause(cause)
    }

    fn is_closed(&self) -> bool {
        self.0.is_closed()
    }
}

fn check<const BUG: u8>() {
    let kind = Kind::new(|it| Ok(Arc::new(Planted::<BUG>(MemoryPageArray::new(it.page_size)?))));
    random_calls_match_a_model(&kind);
}

#[test]
fn the_required_methods_alone_make_a_conforming_array() {
    check::<NO_BUG>();
}

#[test]
#[should_panic(expected = "differs from the model")]
fn a_lost_write_is_caught() {
    check::<DROPS_THE_END_OF_A_RUN>();
}

#[test]
#[should_panic(expected = "the count differs from the model")]
fn a_wrong_count_is_caught() {
    check::<TRUNCATES_ONE_PAGE_LATE>();
}

#[test]
#[should_panic(expected = "differs from the model")]
fn a_read_past_the_end_is_caught() {
    check::<READS_ZEROS_PAST_THE_END>();
}
