//! The `tamarack` command.
#![forbid(unsafe_code)]

mod arguments;
mod commands;
mod input;
mod output;
mod quoting;

use std::process::ExitCode;

use clap::Parser;

use crate::arguments::Settings;
use crate::commands::Command;

const WRONG_USAGE: u8 = 2;

/// Load, read and check Tamarack databases
#[derive(Parser)]
#[command(name = "tamarack", bin_name = "tamarack", version)]
#[command(after_help = "Exit status: 0 done, 1 failed or not found, 2 wrong usage.")]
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
        Err(error) if error.is::<commands::SilentFailure>() => ExitCode::FAILURE,
        Err(error) => {
            output::note(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}
