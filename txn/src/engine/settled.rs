//! Which of the log's records have had their effect.
//!
//! Commits become visible in another order than they are logged in: one that waits for a sync is
//! passed by those that do not.

use std::ops::Range;

use smallvec::SmallVec;
use tamarack_log::Position;

#[derive(Clone, Debug, Default)]
pub(crate) struct Settled {
    /// All records before this are.
    pub(crate) through: Position,
    /// Later runs of records that are, in order. They do not touch.
    beyond: SmallVec<[Range<Position>; 1]>,
}

impl Settled {
    pub(super) fn up_to(through: Position) -> Self {
        Self { through, beyond: SmallVec::new() }
    }

    #[inline]
    pub(super) fn add(&mut self, mut record: Range<Position>) {
        if !self.beyond.is_empty() {
            self.beyond.retain(|run| {
                let touches = run.end == record.start || run.start == record.end;
                if touches {
                    record = run.start.min(record.start)..run.end.max(record.end);
                }
                !touches
            });
        }
        if record.start == self.through {
            self.through = record.end;
        } else {
            self.beyond.insert(self.beyond.partition_point(|run| run.start < record.start), record);
        }
    }

    pub(crate) fn has_record_at(&self, position: Position) -> bool {
        position < self.through || self.beyond.iter().any(|run| run.contains(&position))
    }

    pub(crate) fn to_numbers(&self) -> Vec<u64> {
        let runs = self.beyond.iter().flat_map(|run| [run.start, run.end]);
        [self.through].into_iter().chain(runs).map(Position::get).collect()
    }

    pub(crate) fn from_numbers(numbers: &[u64]) -> Self {
        let (&through, runs) = numbers.split_first().unwrap_or((&0, &[]));
        let beyond =
            runs.as_chunks().0.iter().map(|&[start, end]| Position::new(start)..Position::new(end));
        Self { through: Position::new(through), beyond: beyond.collect() }
    }

    /// Where the last of them ends.
    pub(crate) fn end(&self) -> Position {
        self.beyond.last().map_or(self.through, |run| run.end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_set_in_any_order() {
        for seed in 0..200 {
            let mut order: Vec<u64> = (0..12).collect();
            fastrand::Rng::with_seed(seed).shuffle(&mut order);
            let mut settled = Settled::default();
            for (done, &record) in order.iter().enumerate() {
                settled.add(Position::new(10 * record)..Position::new(10 * record + 10));
                let added = &order[..=done];
                assert!(
                    (0..13)
                        .all(|it| settled.has_record_at(Position::new(10 * it))
                            == added.contains(&it))
                );
                assert_eq!(Some(settled.through.get() / 10), (0..).find(|it| !added.contains(it)));
                assert_eq!(Some(settled.end().get() / 10 - 1), added.iter().copied().max());
            }
        }
    }
}
