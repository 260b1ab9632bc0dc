//! Committing the lines of a file, some at a time.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use clap::Args;
use tamarack::{Database, ErrorKind, Transaction};

use crate::failure::SilentFailure;
use crate::input::{Encoding, Lines};
use crate::output::{self, Stdout};
use crate::progress::counted;

/// Without `--batch`, a transaction ends at either limit, so long lines do not fill the memory.
const DEFAULT_BATCH: Batch = Batch { lines: 10_000, bytes: 4 << 20 };

/// A file of lines, and how to commit them.
#[derive(Args)]
pub(crate) struct Batches {
    /// The file to read, or - for standard input
    file: PathBuf,
    /// Lines in each transaction; 0 puts them all in one [default: 10000, or 4 MiB of them]
    #[arg(long, value_name = "N")]
    batch: Option<u64>,
    /// Print `committed TOTAL` after each durable commit
    #[arg(long)]
    pub(super) ack: bool,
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

/// What is done with each line.
pub(super) trait LineWriter {
    /// Returns false if it has left the line out.
    fn write(&mut self, txn: &Transaction, line: &[u8]) -> Result<bool>;

    /// Follows each line that it has written.
    fn note_place(&mut self, _lines: &Lines) {}
}

impl Batches {
    /// Call it first, so that a mistyped file name creates no database.
    pub(super) fn open(&self) -> Result<Lines> {
        Lines::open(&self.file, self.encoding)
    }

    /// Returns how many lines it has committed. An error says that too.
    pub(super) fn commit_all(
        &self,
        mut lines: Lines,
        db: &Database,
        writer: &mut impl LineWriter,
    ) -> Result<u64> {
        let (mut out, mut committed) = (Stdout::new(), 0);
        let mut commit_batch = |committed: &mut u64| -> Result<bool> {
            let txn = db.begin();
            let written = self.fill(&mut lines, &txn, writer).with_context(|| lines.place())?;
            txn.commit()?;
            *committed += written;
            if self.ack && written > 0 {
                lines.progress().suspend(|| {
                    writeln!(out, "committed {committed}").and_then(|()| out.flush())
                })?;
            }
            Ok(written > 0)
        };
        while commit_batch(&mut committed).map_err(|error| explain(&error, committed))? {}
        Ok(committed)
    }

    /// Writes lines until the batch is full or the input ends, and returns how many.
    fn fill(
        &self,
        lines: &mut Lines,
        txn: &Transaction,
        writer: &mut impl LineWriter,
    ) -> Result<u64> {
        let limit = match self.batch {
            None => DEFAULT_BATCH,
            Some(0) => Batch { lines: u64::MAX, bytes: u64::MAX },
            Some(lines) => Batch { lines, bytes: u64::MAX },
        };
        let mut batch = Batch::default();
        while batch.lines < limit.lines && batch.bytes < limit.bytes {
            let Some(line) = lines.next()? else { break };
            if writer.write(txn, line)? {
                batch = Batch { lines: batch.lines + 1, bytes: batch.bytes + line.len() as u64 };
                writer.note_place(lines);
            }
        }
        Ok(batch.lines)
    }
}

/// Adds how far it got.
fn explain(error: &anyhow::Error, committed: u64) -> anyhow::Error {
    // Unlike the rest of a scan, the rest of a load is missed, so this is no success.
    if output::is_closed_pipe(error) {
        return SilentFailure.into();
    }
    let kind = error.downcast_ref().map(tamarack::Error::kind);
    let or_more = if kind == Some(ErrorKind::OutcomeUnknown) { "at least " } else { "" };
    anyhow!("{error:#} ({or_more}{} committed)", counted(committed, "line"))
}
