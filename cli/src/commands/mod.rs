//! The commands. Each has a module with its arguments and a `run` method.

mod kv;
mod stats;
mod verify;

use std::fmt;

use anyhow::{Context, Result};
use clap::Subcommand;
use tamarack::Database;

use crate::arguments::Settings;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Work with the keys and values of an index
    #[command(subcommand)]
    Kv(kv::Kv),
    /// Show a database's size and use of pages
    Stats(stats::Stats),
    /// Check every page of a database, and exit with 1 if any is damaged
    Verify(verify::Verify),
}

impl Command {
    pub(crate) fn run(&self, settings: &Settings) -> Result<()> {
        match self {
            Self::Kv(command) => command.run(settings),
            Self::Stats(command) => command.run(settings),
            Self::Verify(command) => command.run(settings),
        }
    }
}

/// Ends a command with status 1 and no message.
#[derive(Debug)]
pub(crate) struct SilentFailure;

impl fmt::Display for SilentFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the command did not finish")
    }
}

impl std::error::Error for SilentFailure {}

/// Closes a database that was written to, so that the next command has no log to replay.
fn close_after_writing(db: &Database) -> Result<()> {
    let closed = db.checkpoint().and_then(|()| db.close());
    closed.context("the changes are committed, but the database did not close cleanly")
}
