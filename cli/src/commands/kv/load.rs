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
        let mut lines = Lines::open(&self.file, self.encoding)?;
        let (db, index) = self.index.open_or_create(settings)?;
        let mut committed = 0;
        let outcome = self.load(&mut lines, &db, &index, &mut committed);
        drop(lines);
        outcome.map_err(|error| explain(&error, committed))?;
        close_after_writing(&db)?;
        if !self.ack {
            output::note(format_args!("loaded {} into {}", counted(committed, "line"), self.index));
        }
        Ok(())
    }

    fn load(
        &self,
        lines: &mut Lines,
        db: &Database,
        index: &Index,
        committed: &mut u64,
    ) -> Result<()> {
        let limit = match self.batch {
            None => DEFAULT_BATCH,
            Some(0) => Batch { lines: u64::MAX, bytes: u64::MAX },
            Some(lines) => Batch { lines, bytes: u64::MAX },
        };
        let mut out = Stdout::new();
        loop {
            let txn = db.begin();
            let stored = fill(&txn, index, lines, limit).with_context(|| lines.place())?;
            if stored == 0 {
                return Ok(());
            }
            txn.commit()?;
            *committed += stored;
            if self.ack {
                let acknowledge = || writeln!(out, "committed {committed}").and(out.flush());
                lines.progress().suspend(acknowledge)?;
            }
        }
    }
}

/// Stores lines until the batch is full or the input ends, and returns how many.
fn fill(txn: &Transaction, index: &Index, lines: &mut Lines, limit: Batch) -> Result<u64> {
    let mut batch = Batch::default();
    while batch.lines < limit.lines && batch.bytes < limit.bytes {
        let Some(text) = lines.next()? else { break };
        if text.iter().all(|&byte| byte == b' ') {
            continue;
        }
        let line = line::parse(text)?;
        index.store(txn, line.key, line.value)?;
        batch.lines += 1;
        batch.bytes += text.len() as u64;
    }
    Ok(batch.lines)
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
