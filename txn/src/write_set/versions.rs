//! The writes to one key that are still needed, in memory.

use std::mem;
use std::ops::{Range, RangeInclusive};

use tamarack_btree::Stored;

use super::WriteNumber;

pub(super) struct Write {
    pub(super) number: WriteNumber,
    /// `None` deletes.
    pub(super) value: Option<Stored>,
}

pub(super) struct Versions {
    pub(super) newest: Write,
    /// Those that a pin keeps, oldest first.
    older: Vec<Write>,
}

/// Whether a version that was current for the writes in `current` has to be kept.
pub(super) fn is_pinned(current: Range<WriteNumber>, pins: &[WriteNumber]) -> bool {
    pins.iter().any(|pin| current.contains(pin))
}

impl Versions {
    #[inline]
    pub(super) fn new(newest: Write) -> Self {
        Self { newest, older: Vec::new() }
    }

    /// Oldest first.
    pub(super) fn iter(&self) -> impl DoubleEndedIterator<Item = &Write> {
        self.older.iter().chain([&self.newest])
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Write> {
        self.older.iter_mut().chain([&mut self.newest])
    }

    #[inline]
    pub(super) fn last_in(&self, visible: &RangeInclusive<WriteNumber>) -> Option<Option<Stored>> {
        self.iter().rfind(|write| visible.contains(&write.number)).map(|write| write.value.clone())
    }

    /// Adds a version, and shows `dropped` those that go.
    pub(super) fn push(
        &mut self,
        write: Write,
        pins: &[WriteNumber],
        mut dropped: impl FnMut(&Write),
    ) {
        let replaced = mem::replace(&mut self.newest, write);
        for index in (0..self.older.len()).rev() {
            let until = self.older.get(index + 1).unwrap_or(&replaced).number;
            if !is_pinned(self.older[index].number..until, pins) {
                dropped(&self.older.remove(index));
            }
        }
        match is_pinned(replaced.number..self.newest.number, pins) {
            true => self.older.push(replaced),
            false => dropped(&replaced),
        }
    }

    /// Drops the versions after `number`, and shows them to `dropped`.
    pub(super) fn roll_back(
        mut self,
        number: WriteNumber,
        mut dropped: impl FnMut(&Write),
    ) -> Option<Self> {
        while self.newest.number > number {
            dropped(&self.newest);
            self.newest = self.older.pop()?;
        }
        Some(self)
    }
}
