//! `tamarack stats`

use anyhow::Result;
use clap::Args;

use crate::arguments::{Location, Settings};
use crate::output::{Cell, Format};

#[derive(Args)]
pub(crate) struct Stats {
    #[command(flatten)]
    db: Location,
    /// How to print the rows
    #[arg(long, default_value = "table")]
    format: Format,
}

impl Stats {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        let db = self.db.open(settings)?;
        let (stats, sizes) = (db.stats()?, db.index_sizes()?);
        let mut rows = self.format.start(&["statistic", "value"])?;
        for (name, value) in [
            ("page_size", stats.page_size),
            ("total_pages", stats.total_pages),
            ("used_pages", stats.used_pages),
            ("free_pages", stats.free_pages),
            ("data_bytes", stats.total_pages * stats.page_size),
            ("log_bytes", stats.log_bytes),
            ("cache_pages", stats.cache_pages),
            ("compressed", stats.is_compressed.into()),
            ("encrypted", stats.is_encrypted.into()),
        ] {
            rows.write(&[Cell::Bytes(name.as_bytes()), Cell::Count(value)])?;
        }
        // Of a local database, these would describe only this process.
        let of_server = [
            ("transactions", stats.transactions),
            ("locks", stats.locks),
            ("lock_waiters", stats.lock_waiters),
            ("snapshots", stats.snapshots),
            ("cache_hits", stats.cache_hits),
            ("pages_read", stats.pages_read),
            ("pages_written", stats.pages_written),
            ("checkpoints", stats.checkpoints),
        ];
        for (name, value) in of_server.into_iter().filter(|_| db.is_remote()) {
            rows.write(&[Cell::Bytes(name.as_bytes()), Cell::Count(value)])?;
        }
        for reader in &stats.readers {
            let name = format!("lag_bytes:{}:{}", reader.log, reader.name);
            rows.write(&[Cell::Bytes(name.as_bytes()), Cell::Count(reader.lag_bytes)])?;
        }
        for size in sizes {
            for (prefix, value) in [("entries:", size.entries), ("bytes:", size.bytes)] {
                rows.write(&[
                    Cell::Bytes(&[prefix.as_bytes(), &size.name].concat()),
                    Cell::Count(value),
                ])?;
            }
        }
        Ok(rows.finish()?)
    }
}
