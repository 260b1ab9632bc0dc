use std::collections::BTreeMap;
use std::ops::Range;

/// The bytes of a file that take up room on the disk.
#[derive(Clone, Default)]
pub(super) struct Extents {
    /// Start to end. No two overlap or touch.
    ranges: BTreeMap<u64, u64>,
    total: u64,
}

impl Extents {
    pub(super) fn total(&self) -> u64 {
        self.total
    }

    pub(super) fn insert(&mut self, Range { mut start, mut end }: Range<u64>) {
        if start == end {
            return;
        }
        while let Some((&other_start, &other_end)) = self.ranges.range(..=end).next_back()
            && other_end >= start
        {
            self.ranges.remove(&other_start);
            self.total -= other_end - other_start;
            (start, end) = (start.min(other_start), end.max(other_end));
        }
        self.ranges.insert(start, end);
        self.total += end - start;
    }

    pub(super) fn truncate(&mut self, size: u64) {
        while let Some(last) = self.ranges.last_entry()
            && *last.get() > size
        {
            let (start, end) = last.remove_entry();
            self.total -= end - start;
            self.insert(start.min(size)..size);
        }
    }

    /// How far into `range` the file can be filled with `room` more bytes.
    pub(super) fn reach(&self, range: Range<u64>, mut room: u64) -> u64 {
        let before = self.ranges.range(..range.start).next_back();
        let mut at = range.start;
        for (&start, &end) in before.into_iter().chain(self.ranges.range(range.clone())) {
            let Some(left) = room.checked_sub(start.saturating_sub(at)) else { break };
            (room, at) = (left, at.max(end));
        }
        at.saturating_add(room).min(range.end)
    }
}
