//! What `log read` and `changes` share.

use std::ops::Bound;

use anyhow::{Result, ensure};
use clap::Args;
use tamarack::logs::{Event, Gap, LogSource, Lsn, Reader};

use super::WrongUsage;
use crate::output::{self, Cell, json_object};

/// Which part of a log or of the change feed to read.
#[derive(Args)]
pub(super) struct Stretch {
    /// Start at this number [default: the oldest that is kept]
    #[arg(long, value_name = "N")]
    from: Option<Lsn>,
    /// Stop after this number [default: the tail]
    #[arg(long, value_name = "N")]
    until: Option<Lsn>,
    /// Wait for more at the tail; DB must be a tamarack:// address
    #[arg(long)]
    follow: bool,
}

impl Stretch {
    pub(super) fn check(&self) -> Result<()> {
        let unchanging = "--follow needs a tamarack:// address: nobody can write to a local database while it is being read";
        ensure!(!self.follow, WrongUsage(unchanging));
        ensure!(
            self.from.zip(self.until).is_none_or(|(from, until)| from <= until),
            WrongUsage("--from is above --until")
        );
        Ok(())
    }

    pub(super) fn events(
        &self,
        source: &(impl LogSource + Clone),
    ) -> Result<impl Iterator<Item = tamarack::Result<Event>>> {
        let (tail, mut reader) = (source.tail()?, Reader::new());
        if let Some(from) = self.from.filter(|&from| from > tail.next()) {
            output::note(format_args!(
                "note: {} is beyond the tail, which is at {}",
                from.get(),
                tail.get()
            ));
        }
        let from =
            self.from.map_or(Bound::Unbounded, |from| Bound::Included(from.min(tail.next())));
        reader.start_reading(
            source,
            (from, Bound::Included(tail.min(self.until.unwrap_or(Lsn::MAX)))),
        )?;
        Ok(reader.into_events())
    }
}

pub(super) fn gap_as_json(gap: &Gap) -> String {
    let kind = gap.kind().to_string();
    json_object([
        ("gap", Cell::Bytes(kind.as_bytes())),
        ("lo", Cell::Count(gap.lo().get())),
        ("hi", Cell::Count(gap.hi().get())),
    ])
}

/// For the formats that have no place for a gap.
pub(super) fn note_gap(gap: &Gap) {
    if !gap.kind().is_harmless() {
        output::note(format_args!(
            "note: there is a gap ({}) from {} to {}",
            gap.kind(),
            gap.lo().get(),
            gap.hi().get()
        ));
    }
}
