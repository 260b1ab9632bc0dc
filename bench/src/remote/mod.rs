//! The workloads over a connection on loopback. Each figure is a ratio within one process.

#[cfg(feature = "tamarack")]
mod tamarack;

use crate::entrant::Entrant;
use crate::workload::{Target, Work, Workload};

/// A kind of work by a client.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum RemoteWork {
    Get,
    Scan,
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
];

pub(crate) const REMOTE_ENTRANTS: &[Entrant] = &[
    #[cfg(feature = "tamarack")]
    Entrant {
        name: "tamarack",
        label: "Tamarack",
        role: crate::entrant::Role::Subject,
        lazy_survives_kill: true,
        run: tamarack::take_turn,
    },
];
