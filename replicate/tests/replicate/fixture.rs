//! Groups to test, and waits that fail instead of hanging.

use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use tamarack_base::fs::FileSystem;
use tamarack_base::sim::SimDisk;
use tamarack_replicate::sim::SimNetwork;
use tamarack_replicate::{
    ErrorKind, MessageReplicator, MessageWriter, Next, ReplicatorConfig, Result, Role, Token,
};
use tempfile::TempDir;

/// Only a hang takes this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);
pub(crate) const AT_ONCE: Option<Duration> = Some(Duration::ZERO);

pub(crate) fn token() -> Token {
    Token::new("sixteen bytes, or more").unwrap()
}

#[track_caller]
pub(crate) fn eventually<T>(mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "it never happened");
        thread::sleep(Duration::from_millis(2));
    }
}

#[track_caller]
pub(crate) fn until(mut is_so: impl FnMut() -> bool) {
    eventually(|| is_so().then_some(()));
}

#[track_caller]
pub(crate) fn kind_of<T: std::fmt::Debug>(outcome: Result<T>) -> ErrorKind {
    outcome.unwrap_err().kind()
}

/// For a founder on a simulated disk and a network of its own.
pub(crate) fn lone(disk: &SimDisk) -> ReplicatorConfig {
    let config = ReplicatorConfig::new("lone:1", token()).network(&SimNetwork::new(0));
    config.base("db").file_system(Arc::new(disk.clone())).segment_size(4096)
}

pub(crate) fn alone() -> (MessageReplicator, MessageWriter) {
    let member = MessageReplicator::open(lone(&SimDisk::new(0))).unwrap();
    let writer = member.new_writer().unwrap().unwrap();
    (member, writer)
}

/// Writes a message and waits for its commit. Returns its end.
#[track_caller]
pub(crate) fn commit(writer: &mut MessageWriter, message: &[u8]) -> u64 {
    let end = writer.write_message(&[message], true).unwrap().end;
    assert!(matches!(writer.wait_for_commit(end, Some(PATIENCE)), Ok(Next::Item(_))));
    end
}

/// The messages between two positions, whatever their terms.
#[track_caller]
pub(crate) fn read(member: &MessageReplicator, from: u64, to: u64) -> Vec<Vec<u8>> {
    let (mut reader, mut messages) = (member.new_reader(from, true).unwrap().unwrap(), Vec::new());
    while reader.position() < to {
        match reader.read_message(Some(PATIENCE)).unwrap() {
            Next::Item(message) => messages.push(message.to_vec()),
            Next::EndOfTerm => {
                reader = member.new_reader(reader.position(), true).unwrap().unwrap()
            }
            Next::TimedOut => panic!("{member:?} never got to {to}"),
        }
    }
    messages
}

/// Members by their place, in the order in which they were added.
pub(crate) struct Group {
    pub(crate) members: Vec<Option<MessageReplicator>>,
    pub(crate) configs: Vec<ReplicatorConfig>,
    pub(crate) addresses: Vec<String>,
    pub(crate) disks: Vec<SimDisk>,
    pub(crate) network: SimNetwork,
    /// With one, the members use real files and sockets.
    folder: Option<TempDir>,
    election_timeout: Duration,
}

impl Group {
    fn new(size: usize, folder: Option<TempDir>, election_timeout: Duration) -> Self {
        let (members, configs, addresses, disks) = Default::default();
        let network = SimNetwork::new(1);
        let mut group =
            Self { members, configs, addresses, disks, network, folder, election_timeout };
        (0..size).for_each(|_| group.add(Role::Normal).start().unwrap());
        group
    }

    pub(crate) fn simulated(size: usize) -> Self {
        Self::new(size, None, Duration::from_millis(400))
    }

    /// Its founder leads for as long as a test takes, however busy the machine.
    pub(crate) fn steady(size: usize) -> Self {
        Self::new(size, None, PATIENCE)
    }

    pub(crate) fn real(size: usize) -> Self {
        Self::new(size, Some(tempfile::tempdir().unwrap()), Duration::from_millis(400))
    }

    /// For the next member, with the newest as its seed.
    pub(crate) fn next_config(&mut self) -> ReplicatorConfig {
        let place = self.members.len();
        self.disks.resize_with(place + 1, || SimDisk::new(place as u64));
        let config = match &self.folder {
            Some(folder) => ReplicatorConfig::new("127.0.0.1:0", token())
                .base(folder.path().join(place.to_string())),
            None => ReplicatorConfig::new(format!("m{place}:1"), token())
                .network(&self.network)
                .base("db")
                .file_system(Arc::new(self.disks[place].clone())),
        };
        let seeded = self.addresses.iter().rev().fold(config, ReplicatorConfig::seed);
        seeded
            .segment_size(16 << 10)
            .election_timeout(self.election_timeout)
            .failover_lag_timeout(Duration::MAX)
    }

    /// It is not started.
    pub(crate) fn add(&mut self, role: Role) -> MessageReplicator {
        let config = self.next_config().role(role);
        self.add_with(config)
    }

    pub(crate) fn add_with(&mut self, config: ReplicatorConfig) -> MessageReplicator {
        let member = MessageReplicator::open(config.clone()).unwrap();
        self.addresses.push(member.local_address().to_string());
        self.configs.push(config);
        self.members.push(Some(member.clone()));
        member
    }

    pub(crate) fn at(&self, place: usize) -> &MessageReplicator {
        self.members[place].as_ref().unwrap()
    }

    pub(crate) fn open(&self) -> impl Iterator<Item = &MessageReplicator> {
        self.members.iter().flatten()
    }

    pub(crate) fn close(&mut self, place: usize) {
        self.members[place].take().unwrap().close().unwrap();
    }

    pub(crate) fn cut_power(&mut self, place: usize) {
        self.disks[place].halt_at(self.disks[place].calls());
        _ = self.members[place].take().unwrap().close();
        self.disks[place].power_cut();
    }

    pub(crate) fn reopen(&mut self, place: usize) -> MessageReplicator {
        let member = MessageReplicator::open(self.configs[place].clone()).unwrap();
        member.start().unwrap();
        self.members[place].insert(member).clone()
    }

    /// A leader keeps what it is trying to send a little longer than its readers have it.
    pub(crate) fn has_removed_first_segment(&self, place: usize) -> bool {
        !self.disks[place].exists(Path::new("db.raft.log.0")).unwrap()
    }

    pub(crate) fn isolate(&self, place: usize) {
        self.network.partition(&self.addresses[place..=place], &self.addresses);
    }

    /// The place of a member that takes writes, and its writer.
    #[track_caller]
    pub(crate) fn writer_among(&self, places: &[usize]) -> (usize, MessageWriter) {
        eventually(|| {
            let writer = |place: usize| self.members[place].as_ref()?.new_writer().ok()?;
            places.iter().find_map(|&place| Some((place, writer(place)?)))
        })
    }

    #[track_caller]
    pub(crate) fn writer(&self) -> (usize, MessageWriter) {
        self.writer_among(&self.others(usize::MAX))
    }

    pub(crate) fn others(&self, than: usize) -> Vec<usize> {
        (0..self.members.len()).filter(|&place| place != than).collect()
    }
}
