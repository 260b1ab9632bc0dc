//! `tamarack log read`

use std::io::Write;

use anyhow::Result;
use clap::Args;
use tamarack::logs::{Event, Record};
use tamarack::{DataType, Datum, Timestamp};

use super::LogLocation;
use crate::arguments::Settings;
use crate::commands::reading::{Stretch, gap_as_json, note_gap};
use crate::output::{Cell, Format, Stdout, json_object};
use crate::quoting::quote_if_needed;

#[derive(Args)]
pub(crate) struct Read {
    #[command(flatten)]
    log: LogLocation,
    #[command(flatten)]
    stretch: Stretch,
    /// Print sequence numbers, times and keys too, in place of a payload on each line
    #[arg(long)]
    format: Option<Format>,
}

impl Read {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        self.stretch.check()?;
        let log = self.log.find_in(&self.log.db.open(settings)?)?;
        let events = self.stretch.events(&log)?;
        match self.format {
            None => print_payloads(events),
            Some(Format::Jsonl) => print_json(events),
            Some(format) => print_rows(events, format),
        }
    }
}

fn records(
    events: impl Iterator<Item = tamarack::Result<Event>>,
) -> impl Iterator<Item = tamarack::Result<Record>> {
    events.filter_map(|event| match event {
        Ok(Event::Record(record)) => Some(Ok(record)),
        Ok(Event::Gap(gap)) => {
            note_gap(&gap);
            None
        }
        Err(error) => Some(Err(error)),
    })
}

fn print_payloads(events: impl Iterator<Item = tamarack::Result<Event>>) -> Result<()> {
    let (mut out, is_terminal) = (Stdout::new(), Stdout::is_terminal());
    for record in records(events) {
        let record = record?;
        match is_terminal || memchr::memchr2(b'\n', b'\r', record.payload()).is_some() {
            true => writeln!(out, "{}", quote_if_needed(record.payload(), &['\t']))?,
            false => out.write_all(record.payload()).and_then(|()| out.write_all(b"\n"))?,
        }
    }
    Ok(out.flush()?)
}

fn print_json(events: impl Iterator<Item = tamarack::Result<Event>>) -> Result<()> {
    let mut out = Stdout::new();
    for event in events {
        let line = match event? {
            Event::Gap(gap) => gap_as_json(&gap),
            Event::Record(record) => {
                let (time, is_member) =
                    (time_of(&record), record.batch_index() > 0 || !record.is_last());
                let fields = [
                    ("lsn", Some(Cell::Count(record.lsn().get()))),
                    ("payload", Some(Cell::Bytes(record.payload()))),
                    ("time", Some(Cell::Value(&time, DataType::Timestamp))),
                    ("key", record.key().map(Cell::Bytes)),
                    ("filter_key", record.filter_key().map(Cell::Bytes)),
                    ("batch_index", is_member.then_some(Cell::Count(record.batch_index().into()))),
                ];
                json_object(fields.into_iter().filter_map(|(name, cell)| Some((name, cell?))))
            }
        };
        writeln!(out, "{line}")?;
    }
    Ok(out.flush()?)
}

fn print_rows(events: impl Iterator<Item = tamarack::Result<Event>>, format: Format) -> Result<()> {
    let mut rows = format.start(&["lsn", "time", "key", "filter_key", "payload"])?;
    for record in records(events) {
        let record = record?;
        let (time, [key, filter_key]) = (
            time_of(&record),
            [record.key(), record.filter_key()].map(|it| it.map_or(Cell::Absent, Cell::Bytes)),
        );
        rows.write(&[
            Cell::Count(record.lsn().get()),
            Cell::Value(&time, DataType::Timestamp),
            key,
            filter_key,
            Cell::Bytes(record.payload()),
        ])?;
    }
    Ok(rows.finish()?)
}

fn time_of(record: &Record) -> Datum {
    record
        .timestamp()
        .and_then(|time| Timestamp::try_from(time).ok())
        .map_or(Datum::Null, Datum::Timestamp)
}
