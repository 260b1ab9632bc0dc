//! `tamarack changes`

use std::io::Write;

use anyhow::Result;
use clap::Args;
use tamarack::logs::{Action, Change, Event, Logs, Record};
use tamarack::{Datum, RowChange, Table, Tables};

use super::reading::{Stretch, gap_as_json, note_gap};
use crate::arguments::{Location, Settings};
use crate::output::{Cell, Format, Stdout, json_object};

const COLUMNS: [&str; 6] = ["position", "kind", "name", "action", "key", "value"];

#[derive(Args)]
pub(crate) struct Changes {
    #[command(flatten)]
    db: Location,
    #[command(flatten)]
    stretch: Stretch,
    /// How to print them: a row for each change, or in jsonl a line for each transaction
    #[arg(long, default_value = "table")]
    format: Format,
}

/// One change, ready to print.
struct Described<'a> {
    /// `index` or `table`, and its name.
    place: (&'static str, Cell<'a>),
    action: &'static str,
    key: Option<Cell<'a>>,
    /// What else there is to it.
    details: &'a [(&'static str, Cell<'a>)],
}

type Print<'p> = &'p mut dyn FnMut(Described<'_>) -> Result<()>;

impl Changes {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        self.stretch.check()?;
        let db = self.db.open(settings)?;
        let tables =
            db.table_names()?.into_iter().filter_map(|name| db.find_records(&name).transpose());
        let (tables, feed) = (tables.collect::<tamarack::Result<Vec<Table>>>()?, db.change_feed()?);
        let events = self.stretch.events(&feed)?;
        if self.format == Format::Jsonl {
            print_json(events, &tables)
        } else {
            print_rows(events, &tables, self.format)
        }
    }
}

fn print_json(
    events: impl Iterator<Item = tamarack::Result<Event>>,
    tables: &[Table],
) -> Result<()> {
    let mut out = Stdout::new();
    for event in events {
        match event? {
            Event::Gap(gap) if gap.kind().is_harmless() => {}
            Event::Gap(gap) => writeln!(out, "{}", gap_as_json(&gap))?,
            Event::Record(record) => {
                let mut changes: Vec<String> = Vec::new();
                describe(&record, tables, &mut |Described { place, action, key, details }| {
                    let head = [place, ("action", Cell::Bytes(action.as_bytes()))]
                        .into_iter()
                        .chain(key.map(|key| ("key", key)));
                    changes.push(json_object(head.chain(details.iter().copied())));
                    Ok(())
                })?;
                let (position, is_last) = (record.lsn().get(), record.is_last());
                if !changes.is_empty() || !is_last || record.batch_index() > 0 {
                    writeln!(
                        out,
                        r#"{{"position":{position},"last":{is_last},"changes":[{}]}}"#,
                        changes.join(",")
                    )?;
                }
            }
        }
    }
    Ok(out.flush()?)
}

fn print_rows(
    events: impl Iterator<Item = tamarack::Result<Event>>,
    tables: &[Table],
    format: Format,
) -> Result<()> {
    let mut rows = format.start(&COLUMNS)?;
    for event in events {
        match event? {
            Event::Gap(gap) => note_gap(&gap),
            Event::Record(record) => {
                describe(&record, tables, &mut |Described {
                                                    place: (kind, name),
                                                    action,
                                                    key,
                                                    details,
                                                }| {
                    let several = (details.len() > 1).then(|| json_object(details.iter().copied()));
                    let value =
                        several.as_deref().map(Cell::Json).or(details.first().map(|it| it.1));
                    let [key, value] = [key, value].map(|cell| cell.unwrap_or(Cell::Absent));
                    let [kind, action] = [kind, action].map(|text| Cell::Bytes(text.as_bytes()));
                    Ok(rows.write(&[
                        Cell::Count(record.lsn().get()),
                        kind,
                        name,
                        action,
                        key,
                        value,
                    ])?)
                })?
            }
        }
    }
    Ok(rows.finish()?)
}

fn describe(record: &Record, tables: &[Table], print: Print<'_>) -> Result<()> {
    record.changes().try_for_each(|change| describe_of_index(&change?, print))?;
    for table in tables {
        table
            .changes(record)?
            .iter()
            .try_for_each(|change| describe_of_table(table, change, print))?;
    }
    Ok(())
}

fn describe_of_index(change: &Change<'_>, print: Print<'_>) -> Result<()> {
    let (action, key, details): (_, _, &[_]) = match change.action() {
        Action::Store { key, value } => ("store", Some(key), &[("value", Cell::Bytes(value))]),
        Action::Delete { key } => ("delete", Some(key), &[]),
        Action::Clear => ("clear", None, &[]),
        Action::Named => ("name", None, &[("id", Cell::Count(change.index_id()))]),
        Action::DeleteIndex => ("delete_index", None, &[]),
        Action::NewValue { key, len } => ("new_value", Some(key), &[("length", Cell::Count(len))]),
        Action::SetLength { key, len } => {
            ("set_length", Some(key), &[("length", Cell::Count(len))])
        }
        Action::WriteAt { key, offset, bytes } => (
            "write_at",
            Some(key),
            &[("offset", Cell::Count(offset)), ("value", Cell::Bytes(bytes))],
        ),
        Action::Zero { key, range } => (
            "zero",
            Some(key),
            &[("start", Cell::Count(range.start)), ("end", Cell::Count(range.end))],
        ),
        other => anyhow::bail!("this version cannot print the change {other:?}"),
    };
    let place = change
        .index_name()
        .map_or(("index_id", Cell::Count(change.index_id())), |name| ("index", Cell::Bytes(name)));
    print(Described { place, action, key: key.map(Cell::Bytes), details })
}

fn describe_of_table(
    table: &Table,
    change: &RowChange<tamarack::Record>,
    print: Print<'_>,
) -> Result<()> {
    let (action, key, row): (_, Option<&Vec<Datum>>, _) = match change {
        RowChange::Stored(key, row) => ("store", Some(key), Some(row)),
        RowChange::Deleted(key) => ("delete", Some(key), None),
        RowChange::TooLong(key) => ("store_too_long", Some(key), None),
        RowChange::Cleared => ("clear", None, None),
        RowChange::Created => ("create", None, None),
        other => anyhow::bail!("this version cannot print the change {other:?}"),
    };
    let key = key.map(|key| json_object(table.schema().key_columns().zip(key).map(field)));
    let row = row.map(|row| json_object(row.iter().filter(|it| !it.0.is_hidden()).map(field)));
    let (place, row) = (
        ("table", Cell::Bytes(table.name().as_bytes())),
        row.as_deref().map(|row| ("row", Cell::Json(row))),
    );
    print(Described { place, action, key: key.as_deref().map(Cell::Json), details: row.as_slice() })
}

fn field<'a>((column, value): (&'a tamarack::Column, &'a Datum)) -> (&'a str, Cell<'a>) {
    (column.name(), Cell::Value(value, column.data_type()))
}
