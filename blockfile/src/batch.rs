//! Batching of byte strings by their total size.

use std::fmt;

use tamarack_scanner::Scanner;

/// Groups byte strings, in order, into lists of as many as fit in `max_bytes`.
///
/// No string is split, so one that is longer than `max_bytes` gets a list to itself. An error
/// comes after the items that were read before it.
///
/// ```
/// use tamarack_blockfile::batch_by_size;
/// use tamarack_scanner::{Scanner, of};
///
/// let Ok(batches) = batch_by_size(of(["ab", "c", "defg", "h"]), 3).list();
/// assert_eq!(batches, [vec!["ab", "c"], vec!["defg"], vec!["h"]]);
/// ```
pub fn batch_by_size<S: Scanner<Item: AsRef<[u8]>>>(input: S, max_bytes: usize) -> BatchBySize<S> {
    BatchBySize { input, max_bytes, current: None, held_over: None }
}

/// See [`batch_by_size`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct BatchBySize<S: Scanner> {
    input: S,
    max_bytes: usize,
    current: Option<Vec<S::Item>>,
    /// What ended the current batch.
    held_over: Option<Result<S::Item, S::Error>>,
}

impl<S: Scanner<Item: AsRef<[u8]>>> Scanner for BatchBySize<S> {
    type Item = Vec<S::Item>;
    type Error = S::Error;

    fn advance(&mut self) -> Result<bool, S::Error> {
        let mut batch = self.current.take().unwrap_or_default();
        batch.clear();
        let mut total = 0_usize;
        while let Some(next) = self.held_over.take().or_else(|| self.input.next_item().transpose())
        {
            if let Ok(item) = &next {
                total = total.saturating_add(item.as_ref().len());
            }
            if !batch.is_empty() && (next.is_err() || total > self.max_bytes) {
                self.held_over = Some(next);
                break;
            }
            batch.push(next?);
        }
        self.current = (!batch.is_empty()).then_some(batch);
        Ok(self.current.is_some())
    }

    fn current(&self) -> Option<&Self::Item> {
        self.current.as_ref()
    }

    fn take_current(&mut self) -> Option<Self::Item> {
        self.current.take()
    }

    fn close(&mut self) {
        (self.current, self.held_over) = (None, None);
        self.input.close();
    }
}

impl<S: Scanner> fmt::Debug for BatchBySize<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BatchBySize").field("max_bytes", &self.max_bytes).finish_non_exhaustive()
    }
}
