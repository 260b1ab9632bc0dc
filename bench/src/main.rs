#![doc = include_str!("../README.md")]

mod bare;
mod data;
mod digest;
mod engines;
mod entrant;
mod logs;
mod operations;
mod options;
mod remote;
mod report;
mod results;
mod rounds;
mod tables;
mod turn;
mod workload;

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
    let table = report::table(&options.entrants(), &options.workloads(), &results);
    Ok(writeln!(io::stdout(), "{}\n\n{table}", report::heading(options))?)
}
