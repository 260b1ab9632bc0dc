//! `tamarack changes`

use std::collections::HashSet;
use std::io::Write;

use anyhow::Result;
use clap::Args;
use tamarack::logs::{Action, Change, Event, Logs, Record};
use tamarack::{Database, Datum, ErrorKind, RowChange, Table, Tables};

use super::reading::{Events, Stretch, gap_as_json, note_gap};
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
        self.stretch.check(&self.db)?;
        let db = self.db.open(settings)?;
        let events = self.stretch.events(&db.change_feed()?)?;
        let tables = KnownTables { db, tables: Vec::new(), met: HashSet::new() };
        if self.format == Format::Jsonl {
            print_json(events, tables)
        } else {
            print_rows(events, tables, self.format)
        }
    }
}

/// On a server, tables come and change while their changes are being printed.
struct KnownTables {
    db: Database,
    tables: Vec<Table>,
    /// The ids of the indexes that commits to tables have written. A new one may be a new table's.
    met: HashSet<u64>,
}

impl KnownTables {
    fn open_all(&mut self) -> Result<()> {
        let tables = self
            .db
            .table_names()?
            .into_iter()
            .filter_map(|name| self.db.find_records(&name).transpose());
        self.tables = tables.collect::<tamarack::Result<_>>()?;
        Ok(())
    }

    fn changes(
        &mut self,
        record: &Record,
    ) -> Result<Vec<(Table, Vec<RowChange<tamarack::Record>>)>> {
        let all = record.changes_with_tables().collect::<tamarack::Result<Vec<Change<'_>>>>()?;
        if all.len() == record.changes().count() {
            return Ok(Vec::new());
        }
        let stored = all.iter().filter(|change| change.action() != Action::Named);
        let (known, is_first) = (self.met.len(), self.met.is_empty());
        self.met.extend(stored.map(Change::index_id));
        if is_first || self.met.len() > known {
            self.open_all()?;
        }
        let decode = |tables: &[Table]| {
            tables
                .iter()
                .map(|table| Ok((table.clone(), table.changes(record)?)))
                .collect::<tamarack::Result<_>>()
        };
        match decode(&self.tables) {
            Err(error) if error.kind() == ErrorKind::Schema => {
                self.open_all().and_then(|()| Ok(decode(&self.tables)?))
            }
            changes => Ok(changes?),
        }
    }
}

fn print_json(events: Events, mut tables: KnownTables) -> Result<()> {
    let mut out = Stdout::new();
    events.for_each(|event| {
        match event {
            None => out.flush()?,
            Some(Event::Gap(gap)) if gap.kind().is_harmless() => {}
            Some(Event::Gap(gap)) => writeln!(out, "{}", gap_as_json(&gap))?,
            Some(Event::Record(record)) => {
                let mut changes: Vec<String> = Vec::new();
                describe(
                    &record,
                    &mut tables,
                    &mut |Described { place, action, key, details }| {
                        let head = [place, ("action", Cell::Bytes(action.as_bytes()))]
                            .into_iter()
                            .chain(key.map(|key| ("key", key)));
                        changes.push(json_object(head.chain(details.iter().copied())));
                        Ok(())
                    },
                )?;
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
        Ok(())
    })?;
    Ok(out.flush()?)
}

fn print_rows(events: Events, mut tables: KnownTables, format: Format) -> Result<()> {
    let mut rows = format.start(&COLUMNS)?;
    events.for_each(|event| {
        match event {
            None => rows.flush()?,
            Some(Event::Gap(gap)) => note_gap(&gap),
            Some(Event::Record(record)) => describe(
                &record,
                &mut tables,
                &mut |Described { place: (kind, name), action, key, details }| {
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
                },
            )?,
        }
        Ok(())
    })?;
    Ok(rows.finish()?)
}

fn describe(record: &Record, tables: &mut KnownTables, print: Print<'_>) -> Result<()> {
    record.changes().try_for_each(|change| describe_of_index(&change?, print))?;
    for (table, changes) in tables.changes(record)? {
        changes.iter().try_for_each(|change| describe_of_table(&table, change, print))?;
    }
    Ok(())
}

fn describe_of_index(change: &Change<'_>, print: Print<'_>) -> Result<()> {
    let (action, key, details): (_, _, &[_]) = match change.action() {
        Action::Store { key, value, .. } => ("store", Some(key), &[("value", Cell::Bytes(value))]),
        Action::Delete { key, .. } => ("delete", Some(key), &[]),
        Action::Clear => ("clear", None, &[]),
        Action::Named => ("name", None, &[("id", Cell::Count(change.index_id()))]),
        Action::DeleteIndex => ("delete_index", None, &[]),
        Action::NewValue { key, len, .. } => {
            ("new_value", Some(key), &[("length", Cell::Count(len))])
        }
        Action::SetLength { key, len, .. } => {
            ("set_length", Some(key), &[("length", Cell::Count(len))])
        }
        Action::WriteAt { key, offset, bytes, .. } => (
            "write_at",
            Some(key),
            &[("offset", Cell::Count(offset)), ("value", Cell::Bytes(bytes))],
        ),
        Action::Zero { key, range, .. } => (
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
