use std::fmt;
use std::iter::FusedIterator;

use tamarack_base::{Error, Result};
use tamarack_scanner::of_results;
use tamarack_scanner::operators::OfResults;

use super::merge::Source;
use crate::link::Stream;
use crate::{Database, Entry};

/// The entries of a [`Sorter`](crate::Sorter), in order, for one pass.
///
/// It frees its pages as it goes, and the rest when it ends, fails or is dropped. As an iterator
/// it ends after an error.
#[must_use = "dropping it discards the entries"]
pub struct Sorted {
    entries: Source,
    failure: Option<Error>,
    /// Last, so that the pages are freed before it closes.
    db: Database,
    /// A client's, with the entry that it has lent.
    remote: Option<Box<(Stream<'static, Entry>, Option<Entry>)>>,
}

impl Sorted {
    pub(super) fn new(db: &Database, entries: Source) -> Self {
        Self { entries, failure: None, db: db.clone(), remote: None }
    }

    pub(super) fn of_stream(db: &Database, stream: Stream<'static, Entry>) -> Self {
        Self { remote: Some(Box::new((stream, None))), ..Self::new(db, Source::Empty) }
    }

    #[cold]
    fn next_remote_parts(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        let Some((stream, current)) = self.remote.as_deref_mut().filter(|_| self.failure.is_none())
        else {
            return self.failure.clone().map_or(Ok(None), Err);
        };
        *current = stream.next(true).inspect_err(|error| self.failure = Some(error.clone()))?;
        Ok(current.as_ref().map(|entry| (entry.key(), entry.value())))
    }

    /// Lends the next key and value, with no copy or allocation for the entry. After an error,
    /// every call gives that error.
    #[inline]
    pub fn next_parts(&mut self) -> Result<Option<(&[u8], &[u8])>> {
        if self.entries.has_ended() {
            return self.next_remote_parts();
        }
        match self.db.engine().check_open().and_then(|()| self.entries.advance()) {
            Ok(has_entry) => Ok(has_entry.then(|| self.entries.current())),
            Err(error) => {
                self.entries = Source::Empty;
                Err(self.failure.insert(error).clone())
            }
        }
    }

    /// The same entries as a [scanner](crate::Scan::scanner).
    pub fn scanner(self) -> OfResults<Self, Entry> {
        of_results(self)
    }
}

impl Iterator for Sorted {
    type Item = Result<Entry>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.entries.has_ended() && (self.remote.is_none() || self.failure.is_some()) {
            return None;
        }
        let parts = self.next_parts().transpose()?;
        Some(parts.map(|(key, value)| Entry { key: key.into(), value: value.into() }))
    }
}

impl FusedIterator for Sorted {}

impl fmt::Debug for Sorted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sorted").field("db", &self.db).finish_non_exhaustive()
    }
}
