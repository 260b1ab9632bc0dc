//! The `tamarack` command.
#![forbid(unsafe_code)]

mod arguments;
mod commands;
mod credentials;
mod failure;
mod import;
mod input;
mod lake;
mod output;
mod progress;
mod quoting;

use std::process::ExitCode;

use clap::Parser;

use crate::arguments::Settings;
use crate::commands::Command;

const WRONG_USAGE: u8 = 2;

const EXAMPLES: &str = "\
Examples:
  tamarack import shop items.csv --key id
  tamarack query shop items '{name, -price} qty > 0' --limit 10
  tamarack shell shop

Exit status: 0 done, 1 failed or not found, 2 wrong usage.";

/// Import files into Tamarack databases, query them, and check them
#[derive(Parser)]
#[command(name = "tamarack", bin_name = "tamarack", version, after_help = EXAMPLES)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    settings: Settings,
}

fn main() -> ExitCode {
    let line = match CommandLine::try_parse() {
        Ok(line) => line,
        Err(help) if !help.use_stderr() => help.exit(),
        Err(usage) => {
            // It repeats the arguments, which may hold anything.
            usage.to_string().lines().for_each(output::note);
            return ExitCode::from(WRONG_USAGE);
        }
    };
    match line.command.run(&line.settings) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if output::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) if error.is::<failure::SilentFailure>() => ExitCode::FAILURE,
        Err(error) => {
            output::report(&error);
            if error.is::<failure::WrongUsage>() {
                ExitCode::from(WRONG_USAGE)
            } else {
                ExitCode::FAILURE
            }
        }
    }
}
