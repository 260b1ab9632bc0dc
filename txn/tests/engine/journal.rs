//! A workload for crash tests, and the judge of what a crash may leave of it.
//!
//! Each transaction writes its own number into a journal index. After a crash the journal says
//! which of them survived. That set must be one that the durability modes allow, and the other
//! indexes must hold exactly what those transactions wrote.

use std::collections::BTreeSet;

use fastrand::Rng;
use tamarack_txn::{Database, Durability, ErrorKind, Index, Result, View, internal};

use crate::fixture::*;
use crate::values::Edit;

const JOURNAL: &str = "journal";
const INDEXES: [&str; 2] = ["left", "right"];

struct Attempt {
    number: u64,
    is_logged: bool,
    /// The index that it clears first.
    clears: Option<usize>,
    writes: Vec<(usize, Vec<u8>, Option<Vec<u8>>)>,
}

/// How the database last ended.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Crash {
    Kill,
    PowerCut,
}

#[derive(Default)]
pub(crate) struct Journal {
    /// What the last opening found.
    settled: [Model; 2],
    settled_numbers: BTreeSet<u64>,
    /// The commits since, with any whose fate is unknown.
    attempts: Vec<Attempt>,
    acknowledged: usize,
    /// How many attempts are promised: all of them, the logged ones, and the logged ones after a kill.
    checkpointed: usize,
    synced: usize,
    flushed: usize,
    next_number: u64,
    /// Lets a transaction be large enough for several log records.
    pub(crate) with_large: bool,
}

impl Journal {
    /// Does one random thing, and notes what it promised.
    pub(crate) fn step(&mut self, db: &Database, rng: &mut Rng) -> Result<()> {
        let count = self.acknowledged;
        match rng.u8(..24) {
            0 => db.checkpoint().map(|()| self.checkpointed = count),
            1 => db.sync().map(|()| self.synced = count),
            2 => db.flush().map(|()| self.flushed = count),
            3 => internal::maintain(db),
            4..=8 => internal::checkpoint_step(db).map(drop),
            9 => self.check_visible(db),
            _ => self.commit(db, rng),
        }
    }

    pub(crate) fn end(&mut self, db: &Database, rng: &mut Rng) -> Result<()> {
        match rng.bool() {
            true => db.close().map(|()| self.synced = self.acknowledged),
            false => db.shutdown().map(|()| self.checkpointed = self.acknowledged),
        }
    }

    fn commit(&mut self, db: &Database, rng: &mut Rng) -> Result<()> {
        let modes = [Durability::Sync, Durability::NoSync, Durability::NoFlush, Durability::NoRedo];
        let durability = modes[rng.usize(..4)];
        let write = |rng: &mut Rng| {
            (rng.usize(..2), random_key(rng), (rng.u8(..4) > 0).then(|| random_value(rng)))
        };
        let mut writes: Vec<_> = (0..rng.usize(..8)).map(|_| write(rng)).collect();
        let is_large = self.with_large && rng.u8(..25) == 0;
        if is_large {
            writes.push((0, b"large".into(), Some(vec![rng.u8(1..); 300 << 10])));
        }
        self.next_number += 1;
        let clears = (rng.u8(..12) == 0).then(|| rng.usize(..2));
        let is_logged = durability != Durability::NoRedo || is_large || clears.is_some();
        let mut attempt = Attempt { number: self.next_number, is_logged, clears, writes };

        let (journal, indexes) =
            (db.open_index(JOURNAL)?, [db.open_index(INDEXES[0])?, db.open_index(INDEXES[1])?]);
        let txn = db.begin_with(durability);
        journal.store(&txn, attempt.number.to_be_bytes(), "")?;
        clears.map_or(Ok(()), |which| indexes[which].clear(&txn))?;
        for (which, key, value) in &attempt.writes {
            match value {
                Some(value) => indexes[*which].store(&txn, key, value)?,
                None => drop(indexes[*which].delete(&txn, key)?),
            }
        }
        if rng.u8(..3) == 0 {
            let key = [&b"large"[..], b"", b"k"][rng.usize(..3)];
            let mut value = indexes[0].load(&txn, key)?.map(Vec::from);
            let mut accessor = indexes[0].accessor(&txn, key);
            accessor.write_at(600, b"!")?;
            Edit::Write(600, b"!".into()).apply_to(&mut value);
            let edit = Edit::random(rng, value.as_ref().map_or(0, Vec::len));
            edit.apply_to(&mut value);
            edit.send_to(&mut accessor)?;
            attempt.writes.push((0, key.into(), value));
            attempt.is_logged = true;
        }
        if let Err(error) = txn.commit() {
            if error.kind() == ErrorKind::OutcomeUnknown {
                self.attempts.push(attempt);
            }
            return Err(error);
        }
        assert_eq!(self.acknowledged, self.attempts.len(), "acknowledged after an unknown outcome");
        self.attempts.push(attempt);
        self.acknowledged += 1;
        match durability {
            Durability::Sync => self.synced = self.acknowledged,
            Durability::NoSync => self.flushed = self.acknowledged,
            _ => {}
        }
        Ok(())
    }

    fn state_after<'a>(&self, attempts: impl Iterator<Item = &'a Attempt>) -> [Model; 2] {
        let mut state = self.settled.clone();
        for attempt in attempts {
            attempt.clears.into_iter().for_each(|which| state[which].clear());
            for (which, key, value) in &attempt.writes {
                match value {
                    Some(value) => state[*which].insert(key.clone(), value.clone()),
                    None => state[*which].remove(key),
                };
            }
        }
        state
    }

    /// Whatever has failed, readers see exactly the acknowledged commits, or get an error.
    fn check_visible(&self, db: &Database) -> Result<()> {
        let (expected, txn) =
            (self.state_after(self.attempts[..self.acknowledged].iter()), db.begin());
        let entries = |scan: tamarack_txn::Scan<'_>| {
            scan.map(|it| it.map(|it| pair(Ok(it)))).collect::<Result<Model>>()
        };
        let (left, right) = (db.open_index(INDEXES[0])?, db.open_index(INDEXES[1])?);
        assert!([entries(left.scan(None))?, entries(right.scan(&txn))?] == expected);
        for (key, value) in expected[0].iter().take(5) {
            assert!(
                left.load(None, key)?.unwrap() == *value
                    && left.load(&txn, key)?.unwrap() == *value
            );
        }
        Ok(())
    }

    /// Judges a database that was just opened after `crash`, and starts afresh from what it holds.
    pub(crate) fn judge(&mut self, db: &Database, crash: Crash) -> std::result::Result<(), String> {
        let read = |name: &str| -> std::result::Result<Model, String> {
            let index: Option<Index> = db.find_index(name).map_err(|error| error.to_string())?;
            let entries = index.iter().flat_map(|index| index.scan(None));
            entries.map(|it| it.map(|it| pair(Ok(it))).map_err(|error| error.to_string())).collect()
        };
        let number = |key: Vec<u8>| u64::from_be_bytes(key.try_into().unwrap());
        let numbers: BTreeSet<u64> = read(JOURNAL)?.into_keys().map(number).collect();
        let survived = |attempt: &&Attempt| numbers.contains(&attempt.number);

        let survivors = self.attempts.iter().filter(survived).map(|attempt| attempt.number);
        if numbers != self.settled_numbers.iter().copied().chain(survivors).collect() {
            return Err("a settled commit was lost, or a refused one took effect".into());
        }
        let first_lost = |logged_only: bool| {
            let is_lost = |it: &Attempt| !survived(&it) && (it.is_logged || !logged_only);
            self.attempts.iter().position(is_lost).unwrap_or(self.attempts.len())
        };
        let (whole, logged) = (first_lost(false), first_lost(true));
        let promised =
            if crash == Crash::Kill { self.synced.max(self.flushed) } else { self.synced };
        if whole < self.checkpointed || logged < promised {
            return Err(format!("commit {} was lost against its promise", whole.min(logged)));
        }
        let is_out_of_turn = |(position, attempt): (usize, &Attempt)| {
            survived(&attempt) && position > if attempt.is_logged { logged } else { whole }
        };
        if self.attempts.iter().enumerate().any(is_out_of_turn) {
            return Err("the lost commits are not a suffix".into());
        }
        let settled = self.state_after(self.attempts.iter().filter(survived));
        if [read(INDEXES[0])?, read(INDEXES[1])?] != settled {
            return Err("the data is not that of the surviving commits".into());
        }
        let (next_number, with_large) = (self.next_number, self.with_large);
        *self =
            Self { settled, settled_numbers: numbers, next_number, with_large, ..Self::default() };
        Ok(())
    }
}
