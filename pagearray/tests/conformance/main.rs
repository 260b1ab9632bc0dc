//! One suite, run on every kind of array.
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod contract;
mod kinds;
mod model;
mod planted;
mod threads;

use tamarack_base::{ErrorKind, Result};
use tamarack_pagearray::PageArray;

macro_rules! suite {
    ($($kind:ident)*) => {$(
        mod $kind {
            suite!(@cases $kind:
                contract::starts_empty_and_describes_itself
                contract::every_page_size_round_trips
                contract::page_sizes_out_of_range_are_refused
                contract::buffers_of_the_wrong_length_change_nothing
                contract::buffers_may_have_any_address
                contract::long_runs_are_written_whole
                contract::huge_indexes_are_refused
                contract::the_limit_is_exact
                contract::pages_are_lent_only_if_mapped
                contract::read_only_arrays_never_change
                contract::calls_after_closing_fail_and_quote_the_cause
                model::random_calls_match_a_model
                threads::neighbouring_pages_do_not_disturb_each_other
                threads::resizing_does_not_disturb_the_pages_that_stay
                threads::closing_races_safely_with_writes
            );
        }
    )*};
    (@cases $kind:ident: $($module:ident::$case:ident)*) => {$(
        #[test]
        fn $case() {
            let kind = crate::kinds::$kind();
            if kind.is_supported() {
                crate::$module::$case(&kind);
            }
        }
    )*};
}

suite! {
    file file_direct simulated_file simulated_file_direct simulated_file_sync_io
    mapped_file mapped_anonymous
    memory memory_limited
    striped_files striped_mappings striped_limited striped_alone
    spillover_files spillover_mappings spillover_limited
    nested
}

/// Bytes that no other `stamp` gives, and that differ throughout the page.
fn pattern(page_size: usize, stamp: u64) -> Vec<u8> {
    let mut page = vec![0; page_size];
    fastrand::Rng::with_seed(stamp).fill(&mut page);
    page
}

#[track_caller]
fn read(array: &dyn PageArray, index: u64) -> Vec<u8> {
    let mut page = vec![0xEE; array.page_size()];
    array.read_page(index, &mut page).unwrap();
    page
}

#[track_caller]
fn assert_fails<T>(result: Result<T>, kind: ErrorKind) {
    assert_eq!(result.err().map(|error| error.kind()), Some(kind));
}
