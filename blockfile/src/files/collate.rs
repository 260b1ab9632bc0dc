//! Merging sorted rows, and dropping those that newer ones hide.

use std::{fmt, mem, vec};

use tamarack_scanner::operators::{Collate, Natural, Of};

use super::{Op, Row};
use crate::Scanner;

/// Which rows a merge keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[doc(alias = "BlockfileRowCollatorStrategy")]
#[non_exhaustive]
pub enum Collation {
    /// Every row, even if it is repeated.
    KeepAll,
    /// The newest row of each key, even if it is a delete.
    PruneVersions,
    /// The newest row of each key, unless it is a delete.
    PruneAll,
}

/// Merges scanners whose rows are each in order, which is not checked.
///
/// The result does not depend on the order of the inputs.
pub fn collate<S: Scanner<Item = Row>>(
    inputs: impl IntoIterator<Item = S>,
    collation: Collation,
) -> Collated<S> {
    let merged = tamarack_scanner::collate(inputs.into_iter().collect::<Vec<_>>());
    Collated { merged, collation, newest: Row::blank(), has_newest: false }
}

/// See [`collate`].
#[must_use = "a scanner reads nothing until it is advanced"]
pub struct Collated<S: Scanner> {
    /// When pruning, it is on the first row of the next key.
    merged: Collate<Of<vec::IntoIter<S>, S::Error>, Natural>,
    collation: Collation,
    newest: Row,
    has_newest: bool,
}

impl<S: Scanner<Item = Row>> Collated<S> {
    fn advance_to_kept_row(&mut self) -> Result<bool, S::Error> {
        if self.merged.current().is_none() {
            self.merged.advance()?;
        }
        while let Some(first) = self.merged.current() {
            self.newest.clone_from(first);
            while let Some(row) = self.merged.next_ref()?
                && row.key() == self.newest.key()
            {
                self.newest.clone_from(row);
            }
            if self.newest.op() == Op::Put || self.collation == Collation::PruneVersions {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl<S: Scanner<Item = Row>> Scanner for Collated<S> {
    type Item = Row;
    type Error = S::Error;

    fn advance(&mut self) -> Result<bool, S::Error> {
        if self.collation == Collation::KeepAll {
            return self.merged.advance();
        }
        let found = self.advance_to_kept_row();
        self.has_newest = matches!(found, Ok(true));
        if !self.has_newest {
            self.close();
        }
        found
    }

    fn current(&self) -> Option<&Row> {
        match self.collation {
            Collation::KeepAll => self.merged.current(),
            _ => self.has_newest.then_some(&self.newest),
        }
    }

    fn take_current(&mut self) -> Option<Row> {
        match self.collation {
            Collation::KeepAll => self.merged.take_current(),
            _ => mem::take(&mut self.has_newest).then(|| self.newest.clone()),
        }
    }

    fn close(&mut self) {
        (self.newest, self.has_newest) = (Row::blank(), false);
        self.merged.close();
    }
}

impl<S: Scanner> fmt::Debug for Collated<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Collated").field("collation", &self.collation).finish_non_exhaustive()
    }
}
