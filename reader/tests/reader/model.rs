//! Appends, trims, restarts and power cuts, against a map.

use std::collections::BTreeMap;
use std::panic::catch_unwind;
use std::time::{Duration, SystemTime};

use fastrand::Rng;
use tamarack_base::sim::SimDisk;
use tamarack_reader::{Event, GapKind, Log, Logs, Lsn, NewRecord, WriterOptions};
use tamarack_txn::Durability::{self, *};
use tamarack_txn::Result;

use crate::coverage::check_coverage;
use crate::fixture::*;

const NAMES: [&str; 2] = ["left", "right"];

#[derive(Default)]
struct Model {
    /// Trimmed ones stay here. Each has its time, and the members of its batch.
    records: BTreeMap<Lsn, (SystemTime, Vec<String>)>,
    trim_point: u64,
    /// It has been acknowledged as durable, or been delivered.
    durable: u64,
    /// A commit was cut off.
    in_doubt: Vec<Vec<String>>,
}

struct Run {
    db: TestDb,
    rng: Rng,
    models: [Model; 2],
    payloads: u64,
    now: SystemTime,
    ignores_syncs: bool,
}

fn record(payload: &str) -> NewRecord<'_> {
    NewRecord::new(payload).key(&payload[..8])
}

impl Model {
    fn tail(&self) -> Lsn {
        self.records.keys().next_back().copied().unwrap_or(Lsn::ZERO)
    }

    fn add(&mut self, lsn: Lsn, now: SystemTime, members: Vec<String>, durability: Durability) {
        assert!(lsn > self.tail() && lsn.get() > self.durable, "{lsn} is used again");
        self.records.insert(lsn, (now, members));
        if durability == Sync {
            self.durable = lsn.get();
        }
    }

    fn first_kept(&self, is_wanted: impl Fn(&(SystemTime, Vec<String>)) -> bool) -> Lsn {
        let found = self.records.range(Lsn::from(self.trim_point + 1)..).find(|it| is_wanted(it.1));
        found.map_or(self.tail().next(), |it| *it.0)
    }
}

impl Run {
    fn log(&self, which: usize) -> Result<Log> {
        self.db.open_log(NAMES[which])
    }

    fn payload(&mut self) -> String {
        self.payloads += 1;
        format!(
            "{:08}{}",
            self.payloads,
            "x".repeat([0, 0, 30, 30, 900, 5000][self.rng.usize(..6)])
        )
    }

    fn commit_some(&mut self) -> Result<()> {
        let durability = [Sync, NoSync, NoFlush, NoRedo][self.rng.usize(..4)];
        let (txn, mut appended) = (self.db.begin_with(durability), Vec::new());
        for _ in 0..self.rng.usize(1..6) {
            let (which, payload, scope) = (self.rng.usize(..2), self.payload(), txn.enter());
            let receipt = self.log(which)?.append_in(&txn, record(&payload))?;
            if self.rng.usize(..5) > 0 {
                scope.commit()?;
                appended.push((which, receipt, payload));
            }
        }
        if self.rng.usize(..8) == 0 {
            return txn.rollback();
        }
        let outcome = txn.commit();
        for (which, receipt, payload) in appended {
            match receipt.lsn() {
                Some(lsn) => self.models[which].add(lsn, self.now, vec![payload], durability),
                None => self.models[which].in_doubt.push(vec![payload]),
            }
        }
        outcome
    }

    fn write_batch(&mut self, which: usize) -> Result<()> {
        let members: Vec<String> = (0..self.rng.usize(1..5)).map(|_| self.payload()).collect();
        let writer =
            self.log(which)?.buffered_writer(WriterOptions::default().time_trigger(None))?;
        members.iter().try_for_each(|member| writer.append(record(member)))?;
        let (flushed, model) = (writer.flush(), &mut self.models[which]);
        match flushed {
            Ok(lsn) => model.add(lsn, self.now, members, Sync),
            Err(_) => model.in_doubt.push(members),
        }
        flushed.map(drop)
    }

    fn some_lsn(&mut self, which: usize) -> Lsn {
        let lsns: Vec<Lsn> = self.models[which].records.keys().copied().collect();
        let near = self.rng.choice(lsns).map_or(1, Lsn::get) + self.rng.u64(..3) - 1;
        Lsn::from(if self.rng.usize(..6) == 0 { 1 } else { near }).min(self.models[which].tail())
    }

    fn check_reading(&mut self, which: usize) {
        let mut ends = [self.some_lsn(which).max(Lsn::OLDEST), self.some_lsn(which)];
        ends.sort();
        let ([from, until], log, wants_trimmed) = (ends, self.log(which).unwrap(), self.rng.bool());
        let (model, mut reader) = (&mut self.models[which], reader());
        assert_eq!(
            (log.tail().unwrap(), log.oldest().unwrap().get()),
            (model.tail(), model.trim_point + 1)
        );
        if from == Lsn::ZERO {
            return;
        } else if wants_trimmed {
            reader.do_not_skip_partially_trimmed_sections();
        }
        let events = events_with(reader, &log, from..=until);
        check_coverage(&events, from, until).unwrap();
        for event in events {
            match event {
                Event::Record(record) => {
                    let (time, members) = &model.records[&record.lsn()];
                    assert_eq!(
                        (record.timestamp(), &text(&record)),
                        (Some(*time), &members[record.batch_index() as usize])
                    );
                    assert_eq!(
                        record.is_last(),
                        record.batch_index() as usize + 1 == members.len()
                    );
                    assert!(wants_trimmed || record.lsn().get() > model.trim_point);
                    model.durable = model.durable.max(record.lsn().get());
                }
                Event::Gap(gap) if gap.kind() == GapKind::Trim => {
                    assert!(gap.hi().get() <= model.trim_point)
                }
                Event::Gap(gap) => {
                    assert!(
                        gap.kind() == GapKind::Bridge && gap.lo().get() > model.trim_point,
                        "{gap}"
                    );
                    assert_eq!(model.records.range(gap.span()).count(), 0);
                }
            }
        }
    }

    fn check_finding(&mut self, which: usize) {
        let (log, model) = (self.log(which).unwrap(), &self.models[which]);
        let key = format!("{:08}", self.rng.u64(..self.payloads + 3));
        assert_eq!(
            log.find_key(&key).unwrap(),
            model.first_kept(|it| it.1.iter().any(|member| member[..8] >= *key))
        );
        let time = self.now - Duration::from_millis(self.rng.u64(..100)) + Duration::from_millis(5);
        assert_eq!(log.find_time(time).unwrap(), model.first_kept(|it| it.0 >= time));
    }

    /// Works on until the machine stops, and then finds out what is left.
    fn crash(&mut self) {
        self.db.disk.halt_at(self.db.disk.calls() + self.rng.u64(..12));
        for _ in 0..6 {
            let outcome = match self.rng.usize(..5) {
                0 => self.db.checkpoint(),
                1 => self.db.reclaim(),
                2 => self.write_batch(0),
                _ => self.commit_some(),
            };
            if outcome.is_err() {
                break;
            }
        }
        self.db.crash(if self.rng.usize(..3) == 0 { SimDisk::kill } else { SimDisk::power_cut });
        self.plant_bug();
        for which in 0..2 {
            let (log, model) = (self.log(which).unwrap(), &mut self.models[which]);
            let (known, tail) = (model.tail(), log.tail().unwrap());
            assert!(tail.get() >= model.durable, "a durable record is lost");
            model.records.retain(|&lsn, _| lsn <= tail);
            let mut in_doubt = std::mem::take(&mut model.in_doubt).into_iter();
            for record in records(&log).iter().filter(|it| it.lsn() > known && it.is_last()) {
                model.add(record.lsn(), self.now, in_doubt.next().unwrap(), Sync);
            }
            assert!(tail <= known || in_doubt.next().is_none(), "a transaction is there in part");
            model.durable = tail.get();
        }
    }

    fn plant_bug(&self) {
        if self.ignores_syncs {
            self.db.disk.ignore_syncs_when(is_log_sync);
        }
    }

    fn step(&mut self) {
        let (which, pause) = (self.rng.usize(..2), Duration::from_millis(self.rng.u64(..3)));
        self.db.clock.advance(pause);
        self.now += pause;
        match self.rng.usize(..30) {
            0 => self.db.reopen(),
            1..3 => self.crash(),
            3 => self.db.checkpoint().unwrap(),
            4..6 => self.db.reclaim().unwrap(),
            6..8 => {
                let last = self.some_lsn(which);
                self.log(which).unwrap().trim(last).unwrap();
                self.models[which].trim_point = self.models[which].trim_point.max(last.get());
            }
            8..10 => self.write_batch(which).unwrap(),
            10..12 => self.check_finding(which),
            12..18 => self.check_reading(which),
            _ => self.commit_some().unwrap(),
        }
    }
}

fn run(seed: u64, ignores_syncs: bool) {
    let (db, start) =
        (TestDb::with(seed, |config| config.feed_history(0)), Duration::from_secs(1000));
    db.clock.advance(start);
    let (rng, now) = (Rng::with_seed(seed), SystemTime::UNIX_EPOCH + start);
    let mut run = Run { db, rng, models: Default::default(), payloads: 0, now, ignores_syncs };
    run.plant_bug();
    (0..300).for_each(|_| run.step());
}

#[test]
fn records_and_gaps_cover_every_range_through_trims_restarts_and_power_cuts() {
    for seed in 0..scaled(60, 3000) {
        assert!(catch_unwind(|| run(seed, false)).is_ok(), "seed {seed}");
    }
}

#[test]
fn the_model_notices_a_log_that_is_not_synced() {
    assert!((0..5).any(|seed| catch_unwind(|| run(seed, true)).is_err()));
}
