//! Who takes turns, and at what.

use anyhow::Result;

use crate::engines::{self, Commit, Engine};
use crate::logs::LogWork;
use crate::results::Sample;
use crate::turn::Turn;
use crate::workload::{Target, Work, Workload};

/// An engine in one configuration.
#[derive(Debug)]
pub(crate) struct Entrant {
    /// As given to `--engines`.
    pub(crate) name: &'static str,
    pub(crate) label: &'static str,
    pub(crate) role: Role,
    pub(crate) lazy_survives_kill: bool,
    pub(crate) run: fn(&Turn) -> Result<Vec<Sample>>,
}

/// How an entrant's figures are used.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    /// Held to the targets.
    Subject,
    /// The subject with a weaker lazy commit. Reported, but never held to a target.
    Unflushed,
    /// The subject with ten times the entries and the cache, held to a share of its own rates.
    Tenfold,
    /// The best of these sets the bar.
    Peer,
    /// What the disk allows to one thread that syncs each write.
    Ceiling,
}

pub(crate) const ENTRANTS: &[Entrant] = &[
    #[cfg(feature = "tamarack")]
    Entrant::of::<engines::TamarackNoSync>("tamarack", "Tamarack", Role::Subject),
    #[cfg(feature = "tamarack")]
    Entrant::of::<engines::TamarackNoFlush>("tamarack-noflush", "Tamarack", Role::Unflushed),
    #[cfg(feature = "tamarack")]
    Entrant {
        // Nobody else has its data, so its rounds have no digest to agree with.
        run: |turn| {
            let samples = turn.tenfold().run::<engines::TamarackNoSync>()?;
            Ok(samples.into_iter().map(|sample| Sample { digest: None, ..sample }).collect())
        },
        ..Entrant::of::<engines::TamarackNoSync>("tamarack-tenfold", "Tamarack", Role::Tenfold)
    },
    #[cfg(feature = "lmdb")]
    Entrant::of::<engines::Lmdb>("lmdb", "LMDB", Role::Peer),
    #[cfg(feature = "redb")]
    Entrant::of::<engines::Redb>("redb", "redb", Role::Peer),
    #[cfg(feature = "rocksdb")]
    Entrant::of::<engines::RocksDb>("rocksdb", "RocksDB", Role::Peer),
    #[cfg(feature = "fjall")]
    Entrant::of::<engines::Fjall>("fjall", "fjall", Role::Peer),
    #[cfg(feature = "sqlite")]
    Entrant::of::<engines::Sqlite>("sqlite", "SQLite", Role::Peer),
    Entrant {
        name: "bare",
        label: "Bare write",
        role: Role::Ceiling,
        lazy_survives_kill: true,
        run: crate::bare::run,
    },
];

impl Entrant {
    pub(crate) const fn of<E: Engine>(name: &'static str, label: &'static str, role: Role) -> Self {
        let lazy_survives_kill = E::LAZY_SURVIVES_KILL;
        Self { name, label, role, lazy_survives_kill, run: |turn| turn.run::<E>() }
    }

    pub(crate) fn runs(&self, workload: &Workload) -> bool {
        let is_rate = matches!(workload.target, Target::TimesBestPeer(_));
        match (self.role, workload.work) {
            (Role::Subject, _) => true,
            (Role::Peer, Work::Log(LogWork::Wake) | Work::Compact | Work::Steady) => false,
            // They read through a mapping, so their caches cannot be made small.
            (Role::Peer, Work::Cold(_)) => !["lmdb", "sqlite"].contains(&self.name),
            (Role::Peer, _) => true,
            (Role::Tenfold, work) => work.is_basic() && is_rate,
            (Role::Unflushed, work) => matches!(work, Work::Insert(Commit::Lazy) | Work::Transfer),
            (Role::Ceiling, work) => work == Work::Insert(Commit::Durable) && workload.threads == 1,
        }
    }
}
