//! A client that runs random transactions a step at a time, and notes what it saw.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use tamarack_txn::{Access, Durability, ErrorKind, Index, Isolation, Snapshot, Transaction, View};

use super::checker::Record;
use super::driver::perform;
use super::operation::*;

/// How transactions are isolated, and what they do.
#[derive(Clone, Copy)]
pub(super) struct Rules {
    pub(super) level: Isolation,
    pub(super) choose: fn(&mut Generator) -> Operation,
}

/// What the sessions of one history share.
pub(super) struct Stage {
    pub(super) indexes: [Index; INDEXES],
    pub(super) rules: Rules,
    pub(super) clock: AtomicU64,
}

impl Stage {
    fn tick(&self) -> u64 {
        self.clock.fetch_add(1, SeqCst)
    }

    /// Performs one operation without a transaction. `None` if it was refused a lock.
    pub(super) fn alone(&self, operation: Operation) -> Option<Record> {
        let start = self.tick();
        let seen = perform(&operation, &self.indexes, Access::of(&None), None)
            .inspect_err(|error| assert!(error.is_retryable(), "{error}"))
            .ok()?;
        Some(Record {
            lifetime: start..self.tick(),
            operations: vec![(operation, seen)],
            commits: true,
        })
    }
}

enum Open {
    Transaction(Box<Transaction>),
    Snapshot(Snapshot),
}

pub(super) struct Session<'s> {
    stage: &'s Stage,
    generator: Generator,
    open: Option<(Open, Record)>,
    records: Vec<Record>,
}

impl<'s> Session<'s> {
    pub(super) fn new(stage: &'s Stage, generator: Generator) -> Self {
        Self { stage, generator, open: None, records: Vec::new() }
    }

    pub(super) fn step(&mut self) {
        let Some((open, record)) = &mut self.open else { return self.begin() };
        let (generator, indexes) = (&mut self.generator, &self.stage.indexes);
        if generator.rng.u8(..6) == 0 {
            let commits = generator.rng.u8(..8) > 0;
            return self.end(commits);
        }
        let (operation, outcome);
        match &*open {
            Open::Snapshot(snapshot) => {
                operation = generator.read();
                outcome = perform(&operation, indexes, Access::of(&snapshot), None);
            }
            Open::Transaction(txn) => {
                operation = (self.stage.rules.choose)(generator);
                outcome = perform(&operation, indexes, Access::of(&&**txn), Some(txn));
            }
        }
        match outcome {
            Ok(seen) => record.operations.push((operation, seen)),
            Err(error) => {
                assert!(error.is_retryable() && matches!(open, Open::Transaction(_)), "{error}");
                // A refused call changes nothing, so the transaction may go on without it.
                let is_victim = error.kind() == ErrorKind::Deadlock;
                if operation.can_fail_halfway() || (is_victim && generator.rng.bool()) {
                    self.end(false);
                }
            }
        }
    }

    fn begin(&mut self) {
        let (stage, generator) = (self.stage, &mut self.generator);
        let (db, start) = (stage.indexes[0].database(), stage.tick());
        let open = match generator.rng.u8(..10) {
            0 => return self.records.extend(stage.alone(generator.write())),
            1 => match generator.read() {
                // Without a transaction a cursor is live, so its moves see different states.
                Operation::Read(_, Read::Walk(_)) => return,
                read => return self.records.push(stage.alone(read).expect("it takes no lock")),
            },
            2..4 => Open::Snapshot(db.begin_read()),
            _ => {
                let modes = [Durability::Sync, Durability::NoFlush, Durability::NoRedo];
                let txn = db.begin_with(modes[generator.rng.usize(..3)]);
                Open::Transaction(Box::new(txn.with_isolation(stage.rules.level)))
            }
        };
        let record =
            Record { lifetime: start..stage.tick(), operations: Vec::new(), commits: false };
        self.open = Some((open, record));
    }

    fn end(&mut self, commits: bool) {
        let Some((open, mut record)) = self.open.take() else { return };
        if let Open::Transaction(txn) = open {
            // An unsafe transaction cannot take its writes back.
            record.commits = commits || self.stage.rules.level == Isolation::Unsafe;
            if commits { txn.commit() } else { txn.rollback() }.unwrap();
            record.lifetime.end = self.stage.tick();
        }
        self.records.push(record);
    }

    pub(super) fn finish(mut self) -> Vec<Record> {
        self.end(true);
        self.records
    }
}
