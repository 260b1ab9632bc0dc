//! Giving a client's transactions ids in the order that it began them.
//!
//! The server hears of one only at its first call, and the older wins a deadlock. So ids are set aside
//! for a run of the client's own numbers at a time. One that is run again thus keeps its age too.

use std::collections::{BTreeMap, BTreeSet};

use crate::engine::Engine;
use crate::locks::Owner;

/// A slow client has at most this many that count as older than they are.
const RUN: u64 = 32;
const MOST_RUNS: usize = 256;

#[derive(Default)]
pub(super) struct Ages {
    /// The first id of each.
    runs: BTreeMap<u64, Owner>,
    in_use: BTreeSet<Owner>,
}

impl Ages {
    pub(super) fn take(&mut self, engine: &Engine, number: u64) -> Owner {
        let id =
            *self.runs.entry(number / RUN).or_insert_with(|| engine.new_owners(RUN)) + number % RUN;
        if self.runs.len() > MOST_RUNS {
            self.runs.pop_first();
        }
        // An earlier try may still be open, on a connection that the client has lost.
        if self.in_use.insert(id) { id } else { engine.new_owner() }
    }

    /// It has ended, and left no locks.
    pub(super) fn give_back(&mut self, id: Owner) {
        self.in_use.remove(&id);
    }
}
