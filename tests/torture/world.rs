//! One seed's disk and settings; its faults, crashes and reopenings.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use fastrand::Rng;
use tamarack::logs::Lsn;
use tamarack::{Config, Database, ErrorKind};
use tamarack_base::sim::{SimClock, SimDisk};
use tamarack_txn::internal;

use crate::history::History;
use crate::life::Life;
use crate::state::{Handles, State};

pub(crate) type Key = [u8; 32];
/// How often each kind of thing has happened.
pub(crate) type Tally = BTreeMap<&'static str, u64>;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    None,
    FailingCalls,
    FullDisk,
    Halt,
}

pub(crate) struct World {
    pub(crate) rng: Rng,
    pub(crate) history: History,
    /// None if it is not encrypted, and two after a change that failed.
    pub(crate) keys: Vec<Key>,
    disk: SimDisk,
    form: Config,
    plant: fn(&SimDisk),
    last_version: u64,
    delivered: BTreeMap<Lsn, Rc<[u8]>>,
    tally: Tally,
}

impl World {
    pub(crate) fn new(seed: u64, plant: fn(&SimDisk)) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (page_size, compresses) = [(512, false), (4096, false), (4096, true)][rng.usize(..3)];
        let form = Config::at("data/all").page_size(page_size).compress_pages(compresses);
        let keys = if rng.u8(..3) == 0 { vec![[1; 32]] } else { Vec::new() };
        let (disk, history) = (SimDisk::new(seed), History::starting_at(State::default()));
        let (delivered, tally) = Default::default();
        Self { rng, history, keys, disk, form, plant, last_version: 0, delivered, tally }
    }

    /// The settings that may differ from one opening to the next do.
    pub(crate) fn config_on(&mut self, disk: &SimDisk, key: Option<Key>) -> Config {
        let mut one_of = |sizes: [usize; 3]| sizes[self.rng.usize(..3)];
        let config = (self.form.clone().checkpoint_rate(None))
            .cache_size(one_of([32 << 10, 256 << 10, 16 << 20]))
            .transaction_memory(one_of([2 << 10, 64 << 10, 4 << 20]))
            .checkpoint_size_threshold(one_of([32 << 10, 256 << 10, 8 << 20]) as u64);
        let config =
            internal::deferring(key.into_iter().fold(config, Config::encrypt), self.rng.bool());
        internal::simulated(config, Arc::new(disk.clone()), Arc::new(SimClock::new()))
    }

    pub(crate) fn count(&mut self, event: &'static str) {
        *self.tally.entry(event).or_default() += 1;
    }

    pub(crate) fn new_version(&mut self) -> u64 {
        self.last_version += 1;
        self.last_version
    }

    /// They are the numbers of the visible jobs. One that was delivered is never used again.
    pub(crate) fn note_delivered(&mut self, lsns: &[Lsn]) {
        for (&lsn, job) in lsns.iter().zip(&self.history.visible().jobs) {
            assert!(
                self.delivered.entry(lsn).or_insert_with(|| job.clone()) == job,
                "{lsn} is reused"
            );
        }
    }

    /// Opens the database, judges what the last life left, works among faults, and ends somehow.
    pub(crate) fn live(&mut self) {
        let mut life = Life::new(self.reopen());
        let faults = [Fault::None, Fault::None, Fault::FailingCalls, Fault::FullDisk, Fault::Halt];
        let (fault, mut refusals) = (faults[self.rng.usize(..faults.len())], 0);
        self.arm(fault);
        for _ in 0..self.rng.usize(..150) {
            let Err(error) = life.step(self) else { continue };
            assert!(
                fault != Fault::None && error.kind() != ErrorKind::Corrupt,
                "{fault:?}: {error}"
            );
            self.count("refusal");
            refusals += 1;
            if refusals > 20 || self.disk.is_halted() {
                break;
            } else if self.rng.u8(..5) == 0 {
                self.heal();
            }
        }
        let db = &life.handles.db;
        let ending = match self.rng.u8(..5) {
            0 => Some(db.close()),
            1 => Some(db.shutdown()),
            _ => None,
        };
        match ending {
            Some(Ok(())) => self.history.note_sync(),
            Some(Err(error)) => assert!(fault != Fault::None, "{error}"),
            None => {}
        }
        self.disk.halt_at(0);
        drop(life);
        if fault == Fault::FailingCalls {
            self.history.forget_flushes();
        }
        self.crash();
    }

    fn arm(&mut self, fault: Fault) {
        match fault {
            Fault::None => {}
            Fault::FailingCalls => self.disk.fail_randomly(0.5_f64.powi(self.rng.i32(6..12))),
            Fault::FullDisk => {
                self.disk.set_capacity(Some(self.disk.used_bytes() + self.rng.u64(..1 << 20)));
                self.disk.hide_capacity(self.rng.bool());
            }
            Fault::Halt => self.disk.halt_at(self.disk.calls() + self.rng.u64(..3000)),
        }
    }

    fn heal(&self) {
        self.disk.heal();
        self.disk.set_capacity(None);
        (self.plant)(&self.disk);
    }

    fn crash(&mut self) {
        if self.rng.bool() {
            self.disk.power_cut();
            self.history.forget_flushes();
            self.count("power cut");
        } else {
            self.disk.kill();
            self.count("kill");
        }
        self.heal();
    }

    fn open_with_either_key(&mut self) -> Handles {
        let config = self.config_on(&self.disk.clone(), self.keys.first().copied());
        match Handles::open(config) {
            Err(error) if error.kind() == ErrorKind::WrongKey && self.keys.len() > 1 => {
                self.keys.remove(0);
                self.open_with_either_key()
            }
            opened => {
                self.keys.truncate(1);
                opened.unwrap()
            }
        }
    }

    fn reopen(&mut self) -> Handles {
        while self.rng.u8(..4) == 0 {
            self.disk.halt_at(self.disk.calls() + self.rng.u64(..80));
            let config = self.config_on(&self.disk.clone(), self.keys.first().copied());
            drop(Database::open(config).inspect(|_| self.disk.halt_at(0)));
            self.crash();
        }
        let handles = self.open_with_either_key();
        let state = self.history.survivor(handles.version(None).unwrap()).clone();
        if state.version < self.history.visible().version {
            self.count("lost commits");
        }
        self.history = History::starting_at(state);
        // Left out now and then, since it fills the cache and makes a checkpoint.
        if self.rng.u8(..4) > 0 {
            self.examine(&handles);
        }
        handles
    }

    fn examine(&mut self, handles: &Handles) {
        let lsns = handles.compare_all(self.history.visible()).unwrap();
        self.note_delivered(&lsns);
        let report = handles.db.verify_with(1, &()).unwrap();
        assert!(report.is_ok(), "{:#?}", report.problems);
    }

    /// No page may have leaked.
    pub(crate) fn end(mut self) -> Tally {
        let handles = self.reopen();
        self.examine(&handles);
        handles.db.reclaim().and_then(|()| handles.db.checkpoint()).unwrap();
        let (report, stats) =
            (handles.db.verify_with(1, &()).unwrap(), handles.db.stats().unwrap());
        assert_eq!(
            report.data_pages + report.bookkeeping_pages + report.free_pages,
            stats.total_pages
        );
        assert!(report.data_pages == stats.used_pages || stats.is_compressed);
        self.count("seed");
        self.tally
    }
}
