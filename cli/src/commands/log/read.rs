//! `tamarack log read`

use std::io::Write;

use anyhow::Result;
use clap::Args;
use tamarack::logs::{Event, Record};
use tamarack::{DataType, Datum, Timestamp};

use super::LogLocation;
use crate::arguments::Settings;
use crate::commands::reading::{Events, Stretch, gap_as_json, note_gap};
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
        self.stretch.check(&self.log.db)?;
        let log = self.log.find_in(&self.log.db.open(settings)?)?;
        let events = self.stretch.events(&log)?;
        match self.format {
            None => print_payloads(events),
            Some(Format::Jsonl) => print_json(events),
            Some(format) => print_rows(events, format),
        }
    }
}

fn print_payloads(events: Events) -> Result<()> {
    let (mut out, is_terminal) = (Stdout::new(), Stdout::is_terminal());
    events.for_each(|event| {
        match event {
            None => out.flush()?,
            Some(Event::Gap(gap)) => note_gap(&gap),
            Some(Event::Record(record))
                if is_terminal || memchr::memchr2(b'\n', b'\r', record.payload()).is_some() =>
            {
                writeln!(out, "{}", quote_if_needed(record.payload(), &['\t']))?;
            }
            Some(Event::Record(record)) => {
                out.write_all(record.payload()).and_then(|()| out.write_all(b"\n"))?
            }
        }
        Ok(())
    })?;
    Ok(out.flush()?)
}

fn print_json(events: Events) -> Result<()> {
    let mut out = Stdout::new();
    events.for_each(|event| {
        match event {
            None => out.flush()?,
            Some(Event::Gap(gap)) => writeln!(out, "{}", gap_as_json(&gap))?,
            Some(Event::Record(record)) => writeln!(out, "{}", as_json(&record))?,
        }
        Ok(())
    })?;
    Ok(out.flush()?)
}

fn as_json(record: &Record) -> String {
    let (time, is_member) = (time_of(record), record.batch_index() > 0 || !record.is_last());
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

fn print_rows(events: Events, format: Format) -> Result<()> {
    let mut rows = format.start(&["lsn", "time", "key", "filter_key", "payload"])?;
    events.for_each(|event| {
        match event {
            None => rows.flush()?,
            Some(Event::Gap(gap)) => note_gap(&gap),
            Some(Event::Record(record)) => {
                let (lsn, time) = (Cell::Count(record.lsn().get()), time_of(&record));
                let [key, filter_key] = [record.key(), record.filter_key()]
                    .map(|it| it.map_or(Cell::Absent, Cell::Bytes));
                rows.write(&[
                    lsn,
                    Cell::Value(&time, DataType::Timestamp),
                    key,
                    filter_key,
                    Cell::Bytes(record.payload()),
                ])?;
            }
        }
        Ok(())
    })?;
    Ok(rows.finish()?)
}

fn time_of(record: &Record) -> Datum {
    record
        .timestamp()
        .and_then(|time| Timestamp::try_from(time).ok())
        .map_or(Datum::Null, Datum::Timestamp)
}
