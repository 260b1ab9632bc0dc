#![doc = include_str!("../README.md")]

mod bare;
mod chart;
mod cold;
mod data;
mod digest;
mod engines;
mod entrant;
mod latency;
mod logs;
mod operations;
mod options;
mod remote;
mod report;
mod results;
mod rounds;
mod shapes;
mod suite;
mod tables;
mod turn;
mod verdict;
mod workload;
mod ycsb;

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

use crate::options::Options;

fn main() -> ExitCode {
    match run(&Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(options: &Options) -> Result<()> {
    if let Some(dir) = &options.turn_in {
        return rounds::take_turn(options, dir);
    }
    if cfg!(debug_assertions) {
        eprintln!("warning: this is a debug build, so the figures mean nothing; use --release");
    }
    let results = rounds::run(options)?;
    let verdicts = verdict::of(&options.heats(), &results);
    writeln!(io::stdout(), "{}\n\n{}", report::heading(options), report::table(&verdicts))?;
    options.chart.as_deref().map_or(Ok(()), |path| chart::draw(&verdicts, path))
}
