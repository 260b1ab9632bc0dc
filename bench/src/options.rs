//! The command line.

use std::path::PathBuf;

use bytesize::ByteSize;
use clap::builder::PossibleValuesParser;
use clap::{Parser, value_parser};

use crate::entrant::{ENTRANTS, Entrant};
use crate::logs::{LOG_ENTRANTS, LOG_WORKLOADS};
use crate::remote::{REMOTE_ENTRANTS, REMOTE_WORKLOADS};
use crate::tables::{TABLE_ENTRANTS, TABLE_WORKLOADS};
use crate::workload::{WORKLOADS, Workload};

/// Measures Tamarack beside other embedded databases and prints a Markdown table.
#[derive(Debug, Parser)]
pub(crate) struct Options {
    /// Engines to run, separated by commas [default: all in this build]
    #[arg(long, value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(ENTRANTS.iter().map(|entrant| entrant.name)))]
    engines: Vec<String>,

    /// Workloads to run, separated by commas [default: all]
    #[arg(long, value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(WORKLOADS.iter().chain(TABLE_WORKLOADS).chain(LOG_WORKLOADS).chain(REMOTE_WORKLOADS).map(|it| it.name)))]
    workloads: Vec<String>,

    /// Run the workloads on typed tables, in place of those on keys and values
    #[arg(long)]
    tables: bool,

    /// Run the workloads on logs, in place of those on keys and values
    #[arg(long, conflicts_with = "tables")]
    pub(crate) logs: bool,

    /// Run the workloads over a connection, in place of those on keys and values
    #[arg(long, conflicts_with_all = ["tables", "logs"])]
    pub(crate) remote: bool,

    /// Turns that each engine takes; the median counts
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u16).range(1..))]
    pub(crate) rounds: u16,

    /// Entries to load; the other workloads are sized in proportion
    #[arg(long, default_value_t = 1_000_000, value_parser = value_parser!(u64).range(2..=1 << 32))]
    pub(crate) entries: u64,

    /// Multiplies the operations of the workloads after the load, for steadier figures or a profile
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u64).range(1..=1000))]
    pub(crate) effort: u64,

    /// Each engine's cache
    #[arg(long, default_value = "2GiB", value_parser = parse_cache_size)]
    pub(crate) cache_size: usize,

    /// Where to make a scratch folder, which is removed afterwards
    #[arg(long, default_value = concat!(env!("CARGO_MANIFEST_DIR"), "/target"))]
    pub(crate) dir: PathBuf,

    /// Marks a child process, which takes one turn in this folder.
    #[arg(long, hide = true, requires = "turn_of")]
    pub(crate) turn_in: Option<PathBuf>,

    /// The engine whose turn it is.
    #[arg(long, hide = true, requires = "turn_in")]
    pub(crate) turn_of: Option<String>,
}

impl Options {
    fn suite(&self) -> (&'static [Workload], &'static [Entrant]) {
        match self {
            Self { tables: true, .. } => (TABLE_WORKLOADS, TABLE_ENTRANTS),
            Self { logs: true, .. } => (LOG_WORKLOADS, LOG_ENTRANTS),
            Self { remote: true, .. } => (REMOTE_WORKLOADS, REMOTE_ENTRANTS),
            _ => (WORKLOADS, ENTRANTS),
        }
    }

    /// The chosen workloads, in the order in which they must run.
    pub(crate) fn workloads(&self) -> Vec<&'static Workload> {
        self.suite().0.iter().filter(|workload| is_chosen(&self.workloads, workload.name)).collect()
    }

    /// The chosen workloads that `entrant` takes part in.
    pub(crate) fn workloads_of(&self, entrant: &Entrant) -> Vec<&'static Workload> {
        self.workloads().into_iter().filter(|workload| entrant.role.runs(workload)).collect()
    }

    /// The chosen engines that have something to run.
    pub(crate) fn entrants(&self) -> Vec<&'static Entrant> {
        let chosen = self.suite().1.iter().filter(|entrant| is_chosen(&self.engines, entrant.name));
        chosen.filter(|entrant| !self.workloads_of(entrant).is_empty()).collect()
    }
}

fn is_chosen(choices: &[String], name: &str) -> bool {
    choices.is_empty() || choices.iter().any(|choice| choice == name)
}

fn parse_cache_size(text: &str) -> Result<usize, String> {
    let size: ByteSize = text.parse().map_err(|_| "expected a size such as 256MiB")?;
    if !(ByteSize::mib(1)..=ByteSize::tib(1)).contains(&size) {
        return Err("the cache must be from 1MiB to 1TiB".into());
    }
    usize::try_from(size.as_u64()).map_err(|_| "that is more than this machine can address".into())
}
