//! Taking back the writes since some point, at a cost that depends on those writes alone.

use super::{Size, WriteNumber, WriteSet};

pub(super) struct Scope {
    /// The last write before it.
    pub(super) start: WriteNumber,
    /// Where its keys begin in the journal.
    pub(super) journal_start: usize,
    /// Some of its writes may be in a scratch tree, where the journal does not reach.
    pub(super) has_spilled: bool,
}

impl WriteSet {
    pub(crate) fn begin_scope(&mut self) {
        let (start, journal_start) = (self.pin(), self.journal.len());
        self.scopes.push(Scope { start, journal_start, has_spilled: false });
    }

    /// Ends the innermost scope, and leaves its writes to the one around it.
    pub(crate) fn keep_scope(&mut self) {
        let Some(scope) = self.scopes.pop() else { return };
        let depth = self.scopes.len() + 1;
        self.pages.iter_mut().for_each(|pages| pages.get_mut().end_scope(depth, true));
        if self.scopes.is_empty() {
            let entries = self.journal.drain(..);
            self.memory -= entries.map(|(_, key)| Size::of_journal_entry(key.len())).sum::<usize>();
        }
        self.unpin(scope.start);
    }

    /// Ends the innermost scope, and drops its writes.
    pub(crate) fn roll_back_scope(&mut self) {
        let Some(scope) = self.scopes.pop() else { return };
        let mut dropped = Size::default();
        for (index, key) in self.journal.split_off(scope.journal_start) {
            let (key_len, Ok(position)) = (key.len(), self.position(index)) else {
                unreachable!("an index is listed while any of its keys is in the journal");
            };
            dropped.memory += Size::of_journal_entry(key_len);
            let keys = &mut self.indexes[position].keys;
            let left = keys.remove(&key).and_then(|versions| {
                versions.roll_back(scope.start, |write| dropped.add(key_len, write))
            });
            if let Some(versions) = left {
                keys.insert_or_merge(key, versions, |_, _| unreachable!("it was just removed"));
            }
        }
        (self.bytes, self.memory) = (self.bytes - dropped.bytes, self.memory - dropped.memory);
        if scope.has_spilled {
            self.undone.retain(|range| *range.start() <= scope.start);
            self.undone.push(scope.start + 1..=self.last_number);
        }
        self.indexes.retain(|writes| {
            writes.clears.retain(|&clear| clear <= scope.start);
            writes.added_after < scope.start
        });
        let depth = self.scopes.len() + 1;
        self.pages.iter_mut().for_each(|pages| pages.get_mut().end_scope(depth, false));
        self.last_number += 1;
        self.unpin(scope.start);
    }
}
