//! `tamarack kv scan`

use std::io::Write;
use std::ops::Bound;

use anyhow::Result;
use clap::Args;
use tamarack::Entry;

use super::line;
use crate::arguments::{Bytes, IndexLocation, Settings};
use crate::output::{Cell, Format, Stdout};

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct Scan {
    #[command(flatten)]
    index: IndexLocation,
    /// Only keys from this one up
    #[arg(long, value_name = "KEY")]
    from: Option<Bytes>,
    /// Only keys below this one
    #[arg(long, value_name = "KEY")]
    to: Option<Bytes>,
    /// Only keys that begin with this
    #[arg(long)]
    prefix: Option<Bytes>,
    /// Start with the highest key
    #[arg(long)]
    reverse: bool,
    /// Print rows, in place of lines that `kv load` reads
    #[arg(long)]
    format: Option<Format>,
}

impl Scan {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        let (db, index) = self.index.open(settings)?;
        let snapshot = db.begin_read();
        let entries = index.range(&snapshot, self.bounds());
        if self.reverse { self.print(entries.rev()) } else { self.print(entries) }
    }

    /// The keys that all of `--from`, `--to` and `--prefix` let through.
    fn bounds(&self) -> (Bound<Vec<u8>>, Bound<Vec<u8>>) {
        let prefix = self.prefix.as_deref().unwrap_or_default();
        let low = self.from.as_deref().unwrap_or_default().max(prefix);
        let highs = [self.to.as_deref().map(Vec::from), first_key_after_all_with(prefix)];
        let high = highs.into_iter().flatten().min();
        (Bound::Included(low.into()), high.map_or(Bound::Unbounded, Bound::Excluded))
    }

    fn print(&self, entries: impl Iterator<Item = tamarack::Result<Entry>>) -> Result<()> {
        let Some(format) = self.format else {
            let mut out = Stdout::new();
            for entry in entries {
                let entry = entry?;
                line::write(&mut out, entry.key(), entry.value())?;
            }
            return Ok(out.flush()?);
        };
        let mut rows = format.start(&["key", "value"])?;
        for entry in entries {
            let entry = entry?;
            rows.write(&[Cell::Bytes(entry.key()), Cell::Bytes(entry.value())])?;
        }
        Ok(rows.finish()?)
    }
}

fn first_key_after_all_with(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|&byte| byte != u8::MAX)?;
    Some([&prefix[..last], &[prefix[last] + 1]].concat())
}
