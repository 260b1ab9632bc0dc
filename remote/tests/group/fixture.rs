//! What the tests share.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tamarack_base::SystemClock;
use tamarack_base::sim::SimDisk;
use tamarack_remote::Token;
use tamarack_replicate::sim::SimNetwork;
use tamarack_replicate::{Replicate, ReplicatorConfig};
use tamarack_txn::{Config, Database, Error, ErrorKind, Index, Result, View, internal};

/// Only a test that has already failed waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) fn token() -> Token {
    Token::new("the secret of the group").unwrap()
}

/// Its log is deleted soon.
pub(crate) fn on(disk: &SimDisk) -> Config {
    let config = Config::at("shop")
        .cache_size(1 << 20)
        .checkpoint_size_threshold(64 << 10)
        .checkpoint_rate(Some(Duration::from_millis(100)));
    internal::simulated(
        config.transaction_memory(256 << 10),
        Arc::new(disk.clone()),
        Arc::new(SystemClock),
    )
}

pub(crate) fn address(number: usize) -> String {
    format!("member{number}:1")
}

/// Members are numbered from 0, and each has a disk of its own.
pub(crate) struct Group {
    pub(crate) network: SimNetwork,
    pub(crate) disks: Vec<SimDisk>,
    running: Mutex<BTreeMap<usize, Database>>,
    configure: Box<dyn Fn(usize, Config) -> Config + Send + Sync>,
}

impl Group {
    pub(crate) fn of(count: usize) -> Self {
        Self::with(0, count, |_, config| config)
    }

    pub(crate) fn with(
        seed: u64,
        count: usize,
        configure: impl Fn(usize, Config) -> Config + Send + Sync + 'static,
    ) -> Self {
        let disks = (0..5).map(|number| SimDisk::new(seed * 8 + number)).collect();
        let group = Self {
            network: SimNetwork::new(seed),
            disks,
            running: Mutex::default(),
            configure: Box::new(configure),
        };
        (0..count).for_each(|number| drop(group.start(number)));
        group
    }

    pub(crate) fn member(&self, number: usize) -> ReplicatorConfig {
        ReplicatorConfig::new(address(number), token())
            .network(&self.network)
            .election_timeout(Duration::from_millis(150))
    }

    pub(crate) fn open(&self, number: usize, member: ReplicatorConfig) -> Result<Database> {
        let db =
            Database::open((self.configure)(number, on(&self.disks[number])).replicate(member))?;
        self.running.lock().insert(number, db.clone());
        Ok(db)
    }

    /// Those that are running are its seeds.
    pub(crate) fn seeded(&self, number: usize) -> ReplicatorConfig {
        self.numbers().into_iter().map(address).fold(self.member(number), ReplicatorConfig::seed)
    }

    pub(crate) fn start(&self, number: usize) -> Database {
        self.open(number, self.seeded(number)).unwrap()
    }

    pub(crate) fn numbers(&self) -> Vec<usize> {
        self.running.lock().keys().copied().collect()
    }

    pub(crate) fn find(&self, number: usize) -> Option<Database> {
        self.running.lock().get(&number).cloned()
    }

    pub(crate) fn db(&self, number: usize) -> Database {
        self.find(number).unwrap()
    }

    pub(crate) fn stop(&self, number: usize) -> Result<()> {
        let db = self.running.lock().remove(&number);
        db.map_or(Ok(()), |db| db.close())
    }

    /// The others hear nothing more of them, and their disks lose what was not synced. It heals the network.
    pub(crate) fn cut_power(&self, numbers: &[usize]) {
        numbers.iter().for_each(|&number| self.isolate(number));
        numbers.iter().for_each(|&number| self.disks[number].halt_at(self.disks[number].calls()));
        for &number in numbers {
            _ = self.stop(number);
            self.disks[number].power_cut();
        }
        self.network.heal();
    }

    pub(crate) fn isolate(&self, number: usize) {
        let others: Vec<String> =
            (0..self.disks.len()).filter(|&it| it != number).map(address).collect();
        self.network.partition(&[address(number)], &others);
    }

    pub(crate) fn leader_among(&self, numbers: &[usize]) -> usize {
        eventually(|| numbers.iter().copied().find(|&number| self.db(number).is_leader()))
    }

    pub(crate) fn leader(&self) -> usize {
        self.leader_among(&self.numbers())
    }

    pub(crate) fn others(&self, number: usize) -> Vec<usize> {
        self.numbers().into_iter().filter(|&other| other != number).collect()
    }

    /// Returns the next leader.
    pub(crate) fn failover(&self) -> usize {
        let leader = self.leader();
        assert!(self.db(leader).failover().unwrap());
        self.leader_among(&self.others(leader))
    }

    /// Cuts all the others off from each other, so that no other can be elected.
    pub(crate) fn make_leader(&self, number: usize) {
        let others = self.others(number);
        others.iter().for_each(|&one| {
            others
                .iter()
                .filter(|&&it| it != one)
                .for_each(|&other| self.network.block(address(one), address(other)))
        });
        eventually(|| {
            others.iter().for_each(|&other| _ = self.db(other).failover());
            self.db(number).is_leader().then_some(())
        });
        self.network.heal();
    }

    /// All that are running have the same, and no damage.
    pub(crate) fn assert_equal(&self) {
        let members: Vec<Database> =
            self.numbers().into_iter().map(|number| self.db(number)).collect();
        // Background work may be committing too, so they are compared at one position.
        let all = eventually(|| {
            let all: Vec<_> = members
                .iter()
                .map(|db| db.catch_up().ok().map(|()| contents(db)))
                .collect::<Option<_>>()?;
            all.iter().all(|it| it.0 == all[0].0).then_some(all)
        });
        assert!(all.iter().all(|it| *it == all[0]), "the members differ");
        members.iter().for_each(|db| {
            assert_eq!(db.verify().unwrap().problems.first().map(Error::to_string), None)
        });
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        self.numbers().into_iter().for_each(|number| _ = self.stop(number));
    }
}

/// How far the log has come, and every index's name with each key and value.
pub(crate) fn contents(db: &Database) -> (u64, Vec<[Vec<u8>; 3]>) {
    let (snapshot, mut entries) = (db.begin_read(), Vec::new());
    for name in
        db.index_registry_by_name().unwrap().keys(&snapshot, ..).map(|name| name.unwrap().to_vec())
    {
        let index = db.find_index(&name).unwrap().unwrap();
        entries.push([name.clone(), Vec::new(), Vec::new()]);
        entries.extend(
            index
                .scan(&snapshot)
                .map(Result::unwrap)
                .map(|it| [name.clone(), it.key().to_vec(), it.value().to_vec()]),
        );
    }
    (internal::Seen::by(&snapshot, db).unwrap().position(), entries)
}

pub(crate) fn stock(db: &Database) -> Index {
    db.open_index("stock").unwrap()
}

/// Once it has caught up.
pub(crate) fn latest(db: &Database, key: &str) -> Option<String> {
    eventually(|| db.catch_up().ok());
    db.find_index("stock")
        .unwrap()?
        .load(None, key)
        .unwrap()
        .map(|value| String::from_utf8(value.to_vec()).unwrap())
}

#[track_caller]
pub(crate) fn fails<T>(outcome: Result<T>, kind: ErrorKind, words: &str) {
    let error = outcome.map(drop).unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
}

#[track_caller]
pub(crate) fn eventually<T>(mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "it never happened");
        std::thread::sleep(Duration::from_millis(2));
    }
}
