//! The workloads over a connection on loopback. Each figure is a ratio within one process.

#[cfg(feature = "remote")]
mod group;
#[cfg(feature = "remote")]
mod tamarack;

use crate::entrant::Entrant;
use crate::workload::{Target, Work, Workload};

/// A kind of work by a client or a group.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum RemoteWork {
    Get,
    Scan,
    /// Three members beside one, or with false beside a database that is not replicated.
    Group {
        beside_member: bool,
    },
}

pub(crate) const REMOTE_WORKLOADS: &[Workload] = &[
    Workload {
        name: "remote-get",
        work: Work::Remote(RemoteWork::Get),
        threads: 1,
        target: Target::AtMost(1.5),
    },
    Workload {
        name: "remote-scan",
        work: Work::Remote(RemoteWork::Scan),
        threads: 1,
        target: Target::AtLeast(0.25),
    },
    Workload {
        name: "group-sync64",
        work: Work::Remote(RemoteWork::Group { beside_member: true }),
        threads: 64,
        target: Target::AtLeast(0.25),
    },
    Workload {
        name: "group-plain64",
        work: Work::Remote(RemoteWork::Group { beside_member: false }),
        threads: 64,
        target: Target::AtLeast(0.25),
    },
];

pub(crate) const REMOTE_ENTRANTS: &[Entrant] = &[
    #[cfg(feature = "remote")]
    Entrant {
        name: "tamarack",
        label: "Tamarack",
        role: crate::entrant::Role::Subject,
        lazy_survives_kill: true,
        run: tamarack::take_turn,
    },
];
