//! `tamarack kv load`

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use clap::Args;
use tamarack::{Database, ErrorKind, Index, Transaction};

use super::line;
use crate::arguments::{IndexLocation, Settings};
use crate::commands::{SilentFailure, close_after_writing};
use crate::input::{Encoding, Lines};
use crate::output::{self, Stdout, counted};

/// Without `--batch`, a transaction ends at either limit, so long lines do not fill the memory.
const DEFAULT_BATCH: Batch = Batch { lines: 10_000, bytes: 4 << 20 };

#[derive(Args)]
pub(crate) struct Load {
    #[command(flatten)]
    index: IndexLocation,
    /// The file to read, or - for standard input
    file: PathBuf,
    /// Lines in each transaction; 0 puts them all in one [default: 10000, or 4 MiB of them]
    #[arg(long, value_name = "N")]
    batch: Option<u64>,
    /// Print `committed TOTAL` after each durable commit
    #[arg(long)]
    ack: bool,
    /// The encoding of a file with no byte-order mark, such as windows-1252, or `binary` to keep
    /// its bytes
    #[arg(long, value_name = "NAME", default_value = "utf-8")]
    encoding: Encoding,
}

/// The size of a transaction.
#[derive(Clone, Copy, Default)]
struct Batch {
    lines: u64,
    bytes: u64,
}

impl Load {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        // First, so that a mistyped file name creates no database.
        let lines = Lines::open(&self.file, self.encoding)?;
        let (db, index) = self.index.open_or_create(settings)?;
        let mut loader = Loader { lines, index, committed: 0, first_quotes: None };
        let outcome = loader.load(&db, self.limit(), self.ack);
        let Loader { lines, committed, first_quotes, .. } = loader;
        // Its progress bar would be in the way of the notes.
        drop(lines);
        if let Some(place) = first_quotes {
            output::note(format_args!(
                "note: {place}: double quotes are stored as part of the key or value; \
                 if a spreadsheet added them, save the file without"
            ));
        }
        outcome.map_err(|error| explain(&error, committed))?;
        close_after_writing(&db)?;
        if !self.ack {
            output::note(format_args!("loaded {} into {}", counted(committed, "line"), self.index));
        }
        Ok(())
    }

    fn limit(&self) -> Batch {
        match self.batch {
            None => DEFAULT_BATCH,
            Some(0) => Batch { lines: u64::MAX, bytes: u64::MAX },
            Some(lines) => Batch { lines, bytes: u64::MAX },
        }
    }
}

struct Loader {
    lines: Lines,
    index: Index,
    committed: u64,
    /// The first line that looks quoted by a spreadsheet.
    first_quotes: Option<String>,
}

impl Loader {
    fn load(&mut self, db: &Database, limit: Batch, acknowledge: bool) -> Result<()> {
        let mut out = Stdout::new();
        loop {
            let txn = db.begin();
            let stored = self.fill(&txn, limit).with_context(|| self.lines.place())?;
            if stored == 0 {
                return Ok(());
            }
            txn.commit()?;
            self.committed += stored;
            if acknowledge {
                self.lines.progress().suspend(|| {
                    writeln!(out, "committed {}", self.committed)?;
                    out.flush()
                })?;
            }
        }
    }

    /// Stores lines until the batch is full or the input ends, and returns how many.
    fn fill(&mut self, txn: &Transaction, limit: Batch) -> Result<u64> {
        let mut batch = Batch::default();
        while batch.lines < limit.lines && batch.bytes < limit.bytes {
            let Some(text) = self.lines.next()? else { break };
            if line::is_blank(text) {
                continue;
            }
            let line = line::parse(text)?;
            self.index.store(txn, line.key, line.value)?;
            batch.lines += 1;
            batch.bytes += text.len() as u64;
            if self.first_quotes.is_none() && line::has_spreadsheet_quotes(text) {
                self.first_quotes = Some(self.lines.place());
            }
        }
        Ok(batch.lines)
    }
}

/// Adds how far the load got.
fn explain(error: &anyhow::Error, committed: u64) -> anyhow::Error {
    // Unlike the rest of a scan, the rest of a load is missed, so this is no success.
    if output::is_closed_pipe(error) {
        return SilentFailure.into();
    }
    let kind = error.downcast_ref().map(tamarack::Error::kind);
    let or_more = if kind == Some(ErrorKind::OutcomeUnknown) { "at least " } else { "" };
    anyhow!("{error:#} ({or_more}{} committed)", counted(committed, "line"))
}
