//! What is measured, and what Tamarack aims for.

use crate::cold::ColdWork;
use crate::engines::Commit;
use crate::logs::LogWork;
use crate::remote::RemoteWork;
use crate::shapes::{Form, Step};
use crate::suite::SUITES;
use crate::tables::TableWork;
use crate::ycsb::Mix;

/// One row of the report.
#[derive(Debug)]
pub(crate) struct Workload {
    pub(crate) name: &'static str,
    pub(crate) work: Work,
    pub(crate) threads: usize,
    pub(crate) target: Target,
}

/// A kind of work.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Work {
    Load,
    Get,
    GetMany {
        keys: usize,
    },
    Range {
        length: usize,
    },
    Scan,
    Insert(Commit),
    Transfer,
    Space,
    /// The space after a compaction.
    Compact,
    Shape(Form, Step),
    Ycsb(Mix),
    Cold(ColdWork),
    Latency,
    /// Whether lazy commits slow down as they pile up.
    Steady,
    Table(TableWork),
    Log(LogWork),
    Remote(RemoteWork),
}

/// What Tamarack's figure should be.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Target {
    /// A rate of at least this many times the best peer's.
    TimesBestPeer(f64),
    /// A time that the best peer's is at least this many times as long as.
    QuickerThanBestPeer(f64),
    /// A cost of no more than this, whatever the peers reach.
    AtMost(f64),
    /// A share of no less than this.
    AtLeast(f64),
    /// A rate that is only reported.
    None,
}

/// In running order. Reads come before writes, so what they see never depends on the selection.
pub(crate) const WORKLOADS: &[Workload] = &[
    Workload::rate("load", Work::Load, 1, 2.0),
    Workload::rate("get1", Work::Get, 1, 1.3),
    Workload::rate("get2", Work::Get, 2, 1.3),
    Workload::rate("many64", Work::GetMany { keys: 64 }, 1, 2.0),
    Workload::rate("range10", Work::Range { length: 10 }, 1, 1.2),
    Workload::rate("scan", Work::Scan, 1, 1.2),
    Workload::rate("lazy1", Work::Insert(Commit::Lazy), 1, 2.0),
    Workload::rate("lazy2", Work::Insert(Commit::Lazy), 2, 2.0),
    Workload::rate("xfer2", Work::Transfer, 2, 3.0),
    Workload::rate("sync1", Work::Insert(Commit::Durable), 1, 1.0),
    Workload::rate("sync8", Work::Insert(Commit::Durable), 8, 1.3),
    Workload { name: "space", work: Work::Space, threads: 1, target: Target::AtMost(1.35) },
    Workload { name: "compacted", work: Work::Compact, threads: 1, target: Target::AtMost(1.15) },
];

impl Work {
    /// Whether it is a kind that [`WORKLOADS`] has.
    pub(crate) fn is_basic(self) -> bool {
        WORKLOADS.iter().any(|workload| workload.work == self)
    }
}

impl Workload {
    pub(crate) const fn rate(
        name: &'static str,
        work: Work,
        threads: usize,
        times_best_peer: f64,
    ) -> Self {
        Self { name, work, threads, target: Target::TimesBestPeer(times_best_peer) }
    }

    /// How the timed operations commit, unless they change nothing after the load.
    pub(crate) fn commit(&self) -> Option<Commit> {
        match self.work {
            Work::Insert(commit) => Some(commit),
            Work::Transfer => Some(Commit::Lazy),
            _ => None,
        }
    }

    /// Whether its figure includes lazy commits.
    pub(crate) fn is_lazy(&self) -> bool {
        match self.work {
            Work::Load | Work::Ycsb(_) | Work::Latency | Work::Cold(ColdWork::Update) => true,
            Work::Shape(_, step) => step != Step::Get,
            _ => self.commit() == Some(Commit::Lazy),
        }
    }

    /// The operations that each thread does. For a scan, that is passes over all entries.
    ///
    /// Counts are fixed, not times, so that all engines do the same work and must agree on it.
    pub(crate) fn operations_per_thread(&self, entries: u64, effort: u64) -> u64 {
        let share = |divisor: u64| entries.div_ceil(divisor * self.threads as u64);
        match self.work {
            Work::Get | Work::GetMany { .. } => entries.div_ceil(2) * effort,
            Work::Range { .. } => share(5) * effort,
            Work::Scan => 3 * effort,
            Work::Insert(Commit::Lazy) | Work::Transfer => share(20) * effort,
            Work::Insert(Commit::Durable) if self.threads == 1 => share(500) * effort,
            Work::Insert(Commit::Durable) => share(250) * effort,
            Work::Ycsb(Mix::Scans) => share(20) * effort,
            Work::Ycsb(_) | Work::Cold(ColdWork::Update) => share(5) * effort,
            Work::Cold(ColdWork::Get) => share(2) * effort,
            _ => entries,
        }
    }

    /// The first of 2<sup>48</sup> numbers that no other workload uses, nor the load.
    pub(crate) fn first_number(&self) -> u64 {
        let all = SUITES.iter().flat_map(|suite| suite.workloads);
        let earlier = all.take_while(|other| other.name != self.name).count();
        (earlier as u64 + 1) << 48
    }
}
