//! Batching by size.

use tamarack_blockfile::batch_by_size;
use tamarack_scanner::{Scanner, of, of_results};

use crate::values::byte_strings;

#[test]
fn batches_are_as_full_as_the_limit_allows() {
    let strings = byte_strings(400);
    let size = |batch: &[Vec<u8>]| batch.iter().map(Vec::len).sum::<usize>();
    for limit in [0, 1, 30, 500, usize::MAX] {
        let Ok(batches) = batch_by_size(of(strings.clone()), limit).list();
        assert_eq!(batches.concat(), strings);
        assert!(batches.iter().all(|batch| batch.len() == 1 || size(batch) <= limit));
        assert!(batches.windows(2).all(|pair| size(&pair[0]) + pair[1][0].len() > limit));
    }
}

#[test]
fn an_error_follows_the_items_before_it_and_ends_the_scan() {
    let mut batches = batch_by_size(of_results([Ok("a"), Ok("b"), Err(7), Ok("c")]), 10);
    assert_eq!(batches.next_item(), Ok(Some(vec!["a", "b"])));
    assert_eq!(batches.next_item(), Err(7));
    assert_eq!(batches.next_item(), Ok(None));
}
