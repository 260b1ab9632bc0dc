//! The commands. Each has a module with its arguments and a `run` method.

mod backup;
mod batches;
mod changes;
mod cluster;
mod compact;
mod delta;
mod export;
mod import;
mod kv;
mod log;
mod query;
mod reading;
mod rebuild;
mod serve;
mod shell;
mod stats;
mod tables;
mod verify;

use std::io::Write;

use anyhow::{Context, Result};
use clap::{CommandFactory, Subcommand};
use tamarack::Database;

use crate::CommandLine;
use crate::arguments::Settings;
use crate::output::Stdout;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Make tables of CSV, TSV and JSON files or of Delta tables, or add to them
    Import(Box<import::Import>),
    /// Print the rows of a table or a join, or the answer to a query on it
    Query(query::Query),
    /// Write a table or the answer to a query to a file or a Delta table
    Export(export::Export),
    /// List the tables, with their columns, keys and numbers of rows
    Tables(tables::ListTables),
    /// Run queries at a prompt
    Shell(shell::Shell),
    /// Read Delta Lake tables
    #[command(subcommand)]
    Delta(delta::Delta),
    /// Work with the keys and values of an index
    #[command(subcommand)]
    Kv(kv::Kv),
    /// Append to a log, read it or trim it
    #[command(subcommand)]
    Log(log::LogCommand),
    /// Print the committed transactions that are still in a database's history
    Changes(changes::Changes),
    /// Let other processes use a database
    Serve(Box<serve::Serve>),
    /// Look at a replicated database's group, or change it
    #[command(subcommand)]
    Cluster(cluster::Cluster),
    /// Show a database's size and use of pages
    Stats(stats::Stats),
    /// Check every page of a database, and exit with 1 if any is damaged
    Verify(verify::Verify),
    /// Write a database's backup to a file
    Backup(backup::Backup),
    /// Make a database of a backup
    Restore(backup::Restore),
    /// Shrink a database's file
    Compact(compact::Compact),
    /// Copy a database into a new one, with another page size, compression or key
    Rebuild(rebuild::Rebuild),
    /// Give an encrypted database another key
    ChangeKey(rebuild::ChangeKey),
    /// Print a script that completes these commands in your shell
    #[command(after_help = "Example:\n  source <(tamarack completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

impl Command {
    pub(crate) fn run(&self, settings: &Settings) -> Result<()> {
        match self {
            Self::Import(command) => command.run(settings),
            Self::Query(command) => command.run(settings),
            Self::Export(command) => command.run(settings),
            Self::Tables(command) => command.run(settings),
            Self::Shell(command) => command.run(settings),
            Self::Completions { shell } => {
                let (mut script, mut out) = (Vec::new(), Stdout::new());
                clap_complete::generate(
                    *shell,
                    &mut CommandLine::command(),
                    "tamarack",
                    &mut script,
                );
                Ok(out.write_all(&script).and_then(|()| out.flush())?)
            }
            Self::Delta(command) => command.run(),
            Self::Kv(command) => command.run(settings),
            Self::Log(command) => command.run(settings),
            Self::Changes(command) => command.run(settings),
            Self::Serve(command) => command.run(settings),
            Self::Cluster(command) => command.run(settings),
            Self::Stats(command) => command.run(settings),
            Self::Verify(command) => command.run(settings),
            Self::Backup(command) => command.run(settings),
            Self::Restore(command) => command.run(settings),
            Self::Compact(command) => command.run(settings),
            Self::Rebuild(command) => command.run(settings),
            Self::ChangeKey(command) => command.run(settings),
        }
    }
}

/// Closes a database that was written to, so that the next command has no log to replay.
fn close_after_writing(db: &Database) -> Result<()> {
    let closed =
        if db.is_remote() { db.close() } else { db.checkpoint().and_then(|()| db.close()) };
    closed.context("the changes are committed, but the database did not close cleanly")
}
