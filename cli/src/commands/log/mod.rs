//! `tamarack log`

mod read;

use std::fmt::{self, Display};

use anyhow::{Context, Result};
use clap::{Args, Subcommand};
use tamarack::logs::{Log, Logs, Lsn};
use tamarack::{Database, Transaction};

use super::batches::{Batches, LineWriter};
use super::close_after_writing;
use crate::arguments::{Location, Settings};
use crate::output::{self, Cell, Format};
use crate::progress::counted;
use crate::quoting::excerpt;

#[derive(Subcommand)]
pub(crate) enum LogCommand {
    /// Append a record for each line of a file
    Append {
        #[command(flatten)]
        log: LogLocation,
        #[command(flatten)]
        batches: Batches,
    },
    /// Print a log's records
    Read(read::Read),
    /// Drop a log's records up to and including a sequence number
    Trim {
        #[command(flatten)]
        log: LogLocation,
        /// The last to drop: a number as `log read` prints it, or an epoch and offset such as e1n42
        lsn: Lsn,
    },
    /// List the logs, with the sequence numbers at which they start and end
    List {
        #[command(flatten)]
        db: Location,
        /// How to print the rows
        #[arg(long, default_value = "table")]
        format: Format,
    },
}

/// A log and its database.
#[derive(Args)]
pub(crate) struct LogLocation {
    #[command(flatten)]
    db: Location,
    /// The log's name
    #[arg(value_name = "LOG")]
    name: String,
}

impl LogCommand {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        match self {
            Self::Append { log, batches } => append(log, batches, settings),
            Self::Read(command) => command.run(settings),
            Self::Trim { log, lsn } => {
                let db = log.db.open_to_write(settings)?;
                log.find_in(&db)?.trim(*lsn).and_then(|()| db.reclaim())?;
                close_after_writing(&db)
            }
            Self::List { db, format } => list(&db.open(settings)?, *format),
        }
    }
}

fn append(location: &LogLocation, batches: &Batches, settings: &Settings) -> Result<()> {
    let lines = batches.open()?;
    let db = location.db.open_or_create(settings)?;
    let mut log = db.open_log(&location.name)?;
    let (records, tail) =
        (counted(batches.commit_all(lines, &db, &mut log)?, "record"), log.tail()?.get());
    close_after_writing(&db)?;
    if !batches.ack {
        output::note(format_args!("appended {records} to {location}, whose tail is at {tail}"));
    }
    Ok(())
}

fn list(db: &Database, format: Format) -> Result<()> {
    let mut rows = format.start(&["log", "oldest", "tail"])?;
    for name in db.log_names()? {
        let log = db.open_log(&name)?;
        rows.write(&[
            Cell::Bytes(name.as_bytes()),
            Cell::Count(log.oldest()?.get()),
            Cell::Count(log.tail()?.get()),
        ])?;
    }
    Ok(rows.finish()?)
}

impl LineWriter for Log {
    fn write(&mut self, txn: &Transaction, line: &[u8]) -> Result<bool> {
        Ok(self.append_in(txn, line).map(|_| true)?)
    }
}

impl LogLocation {
    fn find_in(&self, db: &Database) -> Result<Log> {
        db.find_log(&self.name)?.with_context(|| format!("there is no {self}"))
    }
}

impl Display for LogLocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "log {} in {}", excerpt(self.name.as_bytes()), self.db)
    }
}
