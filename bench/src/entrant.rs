//! The rows of the report: who takes turns, and at what.

use anyhow::Result;

use crate::engines::{self, Commit, Engine};
use crate::logs::LogWork;
use crate::results::Sample;
use crate::turn::Turn;
use crate::workload::{Work, Workload};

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
    /// The best of these sets the bar.
    Peer,
    /// What the disk allows to one thread that syncs each write.
    Ceiling,
}

pub(crate) const ENTRANTS: &[Entrant] = &[
    #[cfg(feature = "tamarack")]
    Entrant::of::<engines::TamarackNoSync>("tamarack", "Tamarack", Role::Subject),
    #[cfg(feature = "tamarack")]
    Entrant::of::<engines::TamarackNoFlush>(
        "tamarack-noflush",
        "Tamarack, `NoFlush`",
        Role::Unflushed,
    ),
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
        label: "Bare write and `fdatasync`",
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
}

impl Role {
    pub(crate) fn runs(self, workload: &Workload) -> bool {
        match self {
            Self::Subject => true,
            Self::Peer => workload.work != Work::Log(LogWork::Wake),
            Self::Unflushed => workload.commit() == Some(Commit::Lazy),
            Self::Ceiling => {
                workload.work == Work::Insert(Commit::Durable) && workload.threads == 1
            }
        }
    }
}
