//! What is kept in memory of the log: its newest entries, and signposts to the rest.
//!
//! An entry has three numbers: its *index* in the Raft log, its *position* in the stream, and the
//! *offset* of its record in the log's files.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use openraft::EntryPayload;
use tamarack_log::Position;

use crate::types::{Entry, LogId, Marker, StoredMembership, TermStart, bytes_of, term_of};

const CACHE_BYTES: u64 = 16 << 20;
/// What an entry takes in memory beside its record's bytes, roughly.
const ENTRY_OVERHEAD: u64 = 200;
const FIRST_STRIDE: u64 = 64 << 10;
const MOST_SIGNPOSTS: usize = 32 << 10;

/// An entry with its place.
pub(crate) struct Stored {
    pub(super) entry: Entry,
    pub(crate) start: u64,
    /// What it adds to the stream.
    pub(crate) bytes: Bytes,
    pub(super) offsets: Range<Position>,
}

impl Stored {
    pub(super) fn new(entry: Entry, start: u64, offsets: Range<Position>) -> Self {
        Self { bytes: bytes_of(&entry, start), entry, start, offsets }
    }

    pub(crate) fn index(&self) -> u64 {
        self.entry.log_id.index
    }

    pub(crate) fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    pub(super) fn weight(&self) -> u64 {
        self.offsets.end.get() - self.offsets.start.get() + ENTRY_OVERHEAD
    }
}

/// Names an entry.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Key {
    Index(u64),
    /// The entry that holds this byte.
    Byte(u64),
}

impl Key {
    pub(super) fn is_after(self, stored: &Stored) -> bool {
        match self {
            Self::Index(index) => stored.index() < index,
            Self::Byte(position) => stored.end() <= position,
        }
    }

    fn is_before(self, index: u64, start: u64) -> bool {
        match self {
            Self::Index(wanted) => wanted < index,
            Self::Byte(wanted) => wanted < start,
        }
    }
}

#[derive(Clone, Copy)]
struct Signpost {
    index: u64,
    start: u64,
    offset: Position,
}

pub(super) enum Found {
    Entries(Vec<Arc<Stored>>),
    /// It is on disk, at this offset or soon after.
    After(Position),
}

pub(super) struct Index {
    pub(super) purged: Option<LogId>,
    pub(super) last: Option<LogId>,
    /// Where the stream ends after `last`.
    pub(super) end: u64,
    /// The first is of the first entry. There are none in an empty log.
    signposts: Vec<Signpost>,
    stride: u64,
    /// It ends with `last`, unless it is empty.
    cache: VecDeque<Arc<Stored>>,
    cache_weight: u64,
    /// Of these two, the first is the one in force at `purged`.
    pub(super) terms: Vec<TermStart>,
    memberships: Vec<StoredMembership>,
}

impl Index {
    /// That of an empty log after `marker`.
    pub(super) fn new(marker: &Marker) -> Self {
        Self {
            purged: marker.last,
            last: marker.last,
            end: marker.position,
            signposts: Vec::new(),
            stride: FIRST_STRIDE,
            cache: VecDeque::new(),
            cache_weight: 0,
            terms: vec![TermStart { term: marker.term(), position: marker.term_start, index: 0 }],
            memberships: vec![marker.membership.clone()],
        }
    }

    pub(super) fn first_index(&self) -> Option<u64> {
        self.signposts.first().map(|first| first.index)
    }

    pub(super) fn first_offset(&self) -> Option<Position> {
        self.signposts.first().map(|first| first.offset)
    }

    pub(super) fn push(&mut self, stored: Stored) {
        let (id, start, offset) = (stored.entry.log_id, stored.start, stored.offsets.start);
        if self.signposts.last().is_none_or(|last| offset.get() - last.offset.get() >= self.stride)
        {
            self.signposts.push(Signpost { index: id.index, start, offset });
        }
        if self.signposts.len() > MOST_SIGNPOSTS {
            self.signposts = self.signposts.iter().copied().step_by(2).collect();
            self.stride *= 2;
        }
        if self.terms.last().is_none_or(|last| last.term != term_of(&id)) {
            self.terms.push(TermStart { term: term_of(&id), position: start, index: id.index });
        }
        if let EntryPayload::Membership(membership) = &stored.entry.payload {
            self.memberships.push(StoredMembership::new(Some(id), membership.clone()));
        }
        (self.last, self.end) = (Some(id), stored.end());
        // The newest stays whatever its size, since everyone is about to ask for it.
        self.evict(|index, _| index.cache_weight + stored.weight() > CACHE_BYTES);
        self.cache_weight += stored.weight();
        self.cache.push_back(Arc::new(stored));
    }

    fn evict(&mut self, must_go: impl Fn(&Self, &Stored) -> bool) {
        while let Some(oldest) = self.cache.front().filter(|oldest| must_go(self, oldest)) {
            self.cache_weight -= oldest.weight();
            self.cache.pop_front();
        }
    }

    /// Forgets `first` and all after it. `last` is the entry before.
    pub(super) fn truncate(&mut self, first: &Stored, last: Option<LogId>) {
        let index = first.index();
        self.signposts.retain(|signpost| signpost.index < index);
        self.cache.retain(|stored| stored.index() < index);
        self.cache_weight = self.cache.iter().map(|stored| stored.weight()).sum();
        self.terms.truncate(self.terms.partition_point(|term| term.index < index).max(1));
        self.memberships.truncate(self.memberships_before(index));
        (self.last, self.end) = (last, first.start);
    }

    /// Forgets the entries through `id`. `next` is the one after it, if there is any.
    pub(super) fn purge(&mut self, id: LogId, next: Option<&Stored>) {
        let kept = next.map_or(u64::MAX, Stored::index);
        self.signposts.retain(|signpost| signpost.index > kept);
        match next {
            Some(next) => {
                let first = Signpost { index: kept, start: next.start, offset: next.offsets.start };
                self.signposts.insert(0, first);
            }
            None => self.last = Some(id),
        }
        if self.signposts.len() < MOST_SIGNPOSTS / 4 {
            self.stride = FIRST_STRIDE;
        }
        self.evict(|_, oldest| oldest.index() < kept);
        self.terms.drain(..self.terms_through(id.index) - 1);
        self.memberships.drain(..self.memberships_before(id.index + 1) - 1);
        self.purged = Some(id);
    }

    pub(super) fn terms_through(&self, index: u64) -> usize {
        self.terms.partition_point(|term| term.index <= index).max(1)
    }

    fn memberships_before(&self, index: u64) -> usize {
        let is_before = |it: &StoredMembership| it.log_id().is_none_or(|id| id.index < index);
        self.memberships.partition_point(is_before).max(1)
    }

    pub(super) fn marker_at(&self, stored: &Stored) -> Marker {
        Marker {
            last: Some(stored.entry.log_id),
            position: stored.end(),
            term_start: self.terms[self.terms_through(stored.index()) - 1].position,
            membership: self.memberships[self.memberships_before(stored.index() + 1) - 1].clone(),
        }
    }

    /// Entries from `key` on, for as long as they are `wanted`. There are none if it is not in the log.
    pub(super) fn find(&self, key: Key, mut wanted: impl FnMut(&Stored) -> bool) -> Found {
        if self.cache.front().is_some_and(|first| !key.is_before(first.index(), first.start)) {
            let entries = self.cache.range(self.cache.partition_point(|it| key.is_after(it))..);
            return Found::Entries(entries.take_while(|it| wanted(it)).cloned().collect());
        }
        match self.signposts.partition_point(|it| !key.is_before(it.index, it.start)) {
            0 => Found::Entries(Vec::new()),
            passed => Found::After(self.signposts[passed - 1].offset),
        }
    }
}
