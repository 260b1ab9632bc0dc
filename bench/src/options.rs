//! The command line.

use std::path::PathBuf;

use bytesize::ByteSize;
use clap::builder::PossibleValuesParser;
use clap::{Parser, value_parser};

use crate::entrant::{ENTRANTS, Entrant, Role};
use crate::suite::{Heat, SUITES, Suite};
use crate::workload::Workload;

const ALL: &str = "all";

/// Measures Tamarack beside other embedded databases and prints a Markdown table.
#[derive(Debug, Parser)]
pub(crate) struct Options {
    /// Engines to run, separated by commas [default: all in this build]
    #[arg(long, value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(ENTRANTS.iter().map(|entrant| entrant.name)))]
    engines: Vec<String>,

    /// Groups of workloads to run, separated by commas
    #[arg(long, value_delimiter = ',', default_value = "keys")]
    #[arg(value_parser = PossibleValuesParser::new(SUITES.iter().map(|it| it.name).chain([ALL])))]
    suites: Vec<String>,

    /// Workloads of any suites to run, separated by commas
    #[arg(long, value_delimiter = ',', conflicts_with = "suites")]
    #[arg(value_parser = PossibleValuesParser::new(SUITES.iter().flat_map(|it| it.workloads).map(|it| it.name)))]
    workloads: Vec<String>,

    /// Also draw the ratios in this SVG file
    #[arg(long, value_name = "FILE")]
    pub(crate) chart: Option<PathBuf>,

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

    /// The suite and the engine whose turn it is, with a slash between them.
    #[arg(long, hide = true, requires = "turn_in")]
    pub(crate) turn_of: Option<String>,
}

impl Options {
    /// The suites in which a chosen engine has a chosen workload.
    pub(crate) fn heats(&self) -> Vec<Heat<'static>> {
        SUITES.iter().map(|it| self.heat(it)).filter(|it| !it.entrants.is_empty()).collect()
    }

    fn heat(&self, suite: &Suite) -> Heat<'static> {
        let has = |choices: &[String], name: &str| choices.iter().any(|choice| choice == name);
        let is_all = has(&self.suites, ALL);
        let is_run = |workload: &&Workload| match self.workloads.is_empty() {
            true => is_all || has(&self.suites, suite.name),
            false => has(&self.workloads, workload.name),
        };
        let workloads: Vec<&Workload> = suite.workloads.iter().filter(is_run).collect();
        let takes_part = |entrant: &&Entrant| {
            let is_chosen = match self.engines.is_empty() {
                // Its turn is as long as all the others together.
                true => is_all || entrant.role != Role::Tenfold,
                false => has(&self.engines, entrant.name),
            };
            is_chosen && workloads.iter().any(|workload| entrant.runs(workload))
        };
        let entrants = suite.entrants.iter().filter(takes_part).collect();
        Heat { name: suite.name, workloads, entrants }
    }
}

fn parse_cache_size(text: &str) -> Result<usize, String> {
    let size: ByteSize = text.parse().map_err(|_| "expected a size such as 256MiB")?;
    if !(ByteSize::mib(1)..=ByteSize::tib(1)).contains(&size) {
        return Err("the cache must be from 1MiB to 1TiB".into());
    }
    usize::try_from(size.as_u64()).map_err(|_| "that is more than this machine can address".into())
}
