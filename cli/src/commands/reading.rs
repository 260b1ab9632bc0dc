//! What `log read` and `changes` share.

use std::mem;
use std::ops::Bound;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use tamarack::logs::{Delivery, Event, Gap, LogSource, Lsn, Reader};

use crate::arguments::Location;
use crate::failure::WrongUsage;
use crate::output::{self, Cell, json_object};

/// Few, since each may be long.
const RECORDS_AT_ONCE: usize = 16;
const HEALTH_CHECK: Duration = Duration::from_secs(1);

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
    pub(super) fn check(&self, db: &Location) -> Result<()> {
        let unchanging = "--follow needs a tamarack:// address: nobody can write to a local database while it is being read";
        ensure!(!self.follow || db.address().is_some(), WrongUsage(unchanging));
        ensure!(
            self.from.zip(self.until).is_none_or(|(from, until)| from <= until),
            WrongUsage("--from is above --until")
        );
        Ok(())
    }

    pub(super) fn events(&self, source: &(impl LogSource + Clone)) -> Result<Events> {
        let (tail, mut reader) =
            (if self.follow { Lsn::MAX } else { source.tail()? }, Reader::new());
        if let Some(from) = self.from.filter(|&from| from > tail.next()) {
            output::note(format_args!(
                "note: {} is beyond the tail, which is at {}",
                from.get(),
                tail.get()
            ));
        }
        let from =
            self.from.map_or(Bound::Unbounded, |from| Bound::Included(from.min(tail.next())));
        reader.set_reader_name("tamarack").wait_only_when_no_data();
        reader.start_reading(
            source,
            (from, Bound::Included(tail.min(self.until.unwrap_or(Lsn::MAX)))),
        )?;
        Ok(Events { reader, log: source.name().into(), follows: self.follow })
    }
}

pub(super) struct Events {
    reader: Reader,
    log: String,
    follows: bool,
}

impl Events {
    /// `print` is given `None` before each wait, to flush.
    pub(super) fn for_each(
        mut self,
        mut print: impl FnMut(Option<Event>) -> Result<()>,
    ) -> Result<()> {
        let (mut timeout, mut was_healthy) = (Duration::ZERO, true);
        while self.reader.is_reading_any() {
            match self.reader.set_timeout(mem::take(&mut timeout)).read(RECORDS_AT_ONCE)? {
                Delivery::Gap(gap) => print(Some(Event::Gap(gap)))?,
                Delivery::Records(none) if none.is_empty() && self.reader.is_reading_any() => {
                    timeout = HEALTH_CHECK;
                    if self.follows {
                        print(None)?;
                    }
                }
                Delivery::Records(records) => {
                    records.into_iter().try_for_each(|record| print(Some(Event::Record(record))))?
                }
            }
            let is_healthy = self.reader.is_connection_healthy(&self.log).unwrap_or(true);
            ensure!(
                is_healthy || self.follows,
                "the connection to the server was lost before the end"
            );
            if mem::replace(&mut was_healthy, is_healthy) != is_healthy {
                output::note(if is_healthy {
                    "note: the server is back"
                } else {
                    "note: the server cannot be reached; still trying"
                });
            }
        }
        Ok(())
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
