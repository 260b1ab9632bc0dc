//! Workloads that share a turn, and the engines that run them.

use crate::cold::COLD_WORKLOADS;
use crate::entrant::{ENTRANTS, Entrant};
use crate::latency::LATENCY_WORKLOADS;
use crate::logs::{LOG_ENTRANTS, LOG_WORKLOADS};
use crate::remote::{REMOTE_ENTRANTS, REMOTE_WORKLOADS};
use crate::shapes::SHAPE_WORKLOADS;
use crate::tables::{TABLE_ENTRANTS, TABLE_WORKLOADS};
use crate::workload::{WORKLOADS, Workload};
use crate::ycsb::YCSB_WORKLOADS;

#[derive(Debug)]
pub(crate) struct Suite {
    /// As given to `--suites`.
    pub(crate) name: &'static str,
    /// In running order.
    pub(crate) workloads: &'static [Workload],
    pub(crate) entrants: &'static [Entrant],
}

pub(crate) const SUITES: &[Suite] = &[
    Suite { name: "keys", workloads: WORKLOADS, entrants: ENTRANTS },
    Suite { name: "shapes", workloads: SHAPE_WORKLOADS, entrants: ENTRANTS },
    Suite { name: "ycsb", workloads: YCSB_WORKLOADS, entrants: ENTRANTS },
    Suite { name: "cold", workloads: COLD_WORKLOADS, entrants: ENTRANTS },
    Suite { name: "latency", workloads: LATENCY_WORKLOADS, entrants: ENTRANTS },
    Suite { name: "tables", workloads: TABLE_WORKLOADS, entrants: TABLE_ENTRANTS },
    Suite { name: "logs", workloads: LOG_WORKLOADS, entrants: LOG_ENTRANTS },
    Suite { name: "remote", workloads: REMOTE_WORKLOADS, entrants: REMOTE_ENTRANTS },
];

/// What was chosen of a suite.
#[derive(Debug)]
pub(crate) struct Heat<'a> {
    pub(crate) name: &'static str,
    pub(crate) workloads: Vec<&'static Workload>,
    /// Each has something to run.
    pub(crate) entrants: Vec<&'a Entrant>,
}

impl Heat<'_> {
    pub(crate) fn workloads_of(&self, entrant: &Entrant) -> Vec<&'static Workload> {
        self.workloads.iter().copied().filter(|workload| entrant.runs(workload)).collect()
    }
}
