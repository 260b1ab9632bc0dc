//! Queries with their recorded results, over a small shop.
//!
//! In a script, `from SOURCE` picks a table or a join. `> QUERY` runs a query and `plan QUERY`
//! explains one; arguments follow ` with `, as literals. What they print is recorded below them,
//! indented. `TAMARACK_RECORD=1` writes it anew.

use std::path::Path;

use tamarack_remote::internal::open_under_test;
use tamarack_table::{Datum, Record, Row, Table, Tables};
use tamarack_txn::{Config, Database, Result};

#[derive(Row)]
#[row(primary_key = "id", alternate_key = "name", index = "shelf", index = "-price, id, name")]
struct Item {
    id: i64,
    name: String,
    shelf: Option<i32>,
    price: i32,
    qty: Option<i32>,
}

#[derive(Row)]
#[row(primary_key = "id")]
struct Shelf {
    id: i32,
    room: String,
}

fn shop() -> Result<Database> {
    let db = open_under_test(Config::in_memory())?;
    let (items, shelves) = (db.open_table()?, db.open_table()?);
    let rows = [
        ("awl", Some(10), 5, Some(3)),
        ("bolt", Some(10), 2, None),
        ("clamp", Some(20), 9, Some(4)),
        ("drill", Some(20), 9, Some(1)),
        ("easel", None, 12, None),
        ("file", Some(40), 4, Some(7)),
    ];
    for (id, (name, shelf, price, qty)) in (1..).zip(rows) {
        items.insert(None, &Item { id, name: name.into(), shelf, price, qty })?;
    }
    for (id, room) in [(10, "hall"), (20, "shed"), (30, "loft")] {
        shelves.insert(None, &Shelf { id, room: room.into() })?;
    }
    Ok(db)
}

fn literal(db: &Database, text: &str) -> Result<Datum> {
    if let Some(items) = text.strip_prefix('[').and_then(|it| it.strip_suffix(']')) {
        return items
            .split_terminator(',')
            .map(|item| literal(db, item))
            .collect::<Result<_>>()
            .map(Datum::List);
    }
    let rows: Vec<Record> = db
        .join("", &[])?
        .project(None, &format!("{{it = {text}}}"), &[])?
        .collect::<Result<_>>()?;
    rows[0].value("it").cloned()
}

fn answer(table: &Table, verb: &str, line: &str) -> Result<String> {
    let (text, arguments) = line.split_once(" with ").unwrap_or((line, ""));
    let arguments = arguments
        .split_terminator("; ")
        .map(|it| literal(table.database(), it))
        .collect::<Result<Vec<_>>>()?;
    let query = table.projection(text)?;
    if verb == "plan" {
        return query.explain(&arguments);
    }
    let rows = query.rows(None, &arguments)?;
    let header = rows
        .schema()
        .columns()
        .iter()
        .map(|it| format!("{}: {}", it.name(), it.data_type()))
        .collect::<Vec<_>>();
    let show = |row: Record| {
        format!("({})", row.iter().map(|it| format!("{:?}", it.1)).collect::<Vec<_>>().join(", "))
    };
    let mut rows = rows.map(|row| row.map(show)).collect::<Result<Vec<_>>>()?;
    let mut plain = query
        .use_indexes(false)
        .memory(0)
        .rows(None, &arguments)?
        .map(|row| row.map(show))
        .collect::<Result<Vec<_>>>()?;
    let shown = format!(
        "{}\n{}",
        header.join(", "),
        if rows.is_empty() { "no rows".into() } else { rows.join(" ") }
    );
    rows.sort();
    plain.sort();
    assert_eq!(rows, plain, "{line} differs without indexes and memory");
    Ok(shown)
}

fn check(name: &str) -> Result<()> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scripts").join(name);
    let (db, recorded, mut actual) =
        (shop()?, std::fs::read_to_string(&path)?.replace('\r', ""), String::new());
    let mut table = db.open_table::<Item>()?.records();
    for line in recorded.lines().filter(|line| !line.starts_with("    ")) {
        actual += &format!("{line}\n");
        match line.split_once(' ') {
            Some(("from", source)) => {
                table = db.find_records(source)?.map_or_else(|| db.open_join(source), Ok)?
            }
            Some((verb @ (">" | "plan"), query)) => {
                let printed = answer(&table, verb, query)
                    .unwrap_or_else(|it| format!("{:?}: {it}", it.kind()));
                actual.extend(
                    printed.lines().filter(|it| !it.is_empty()).map(|line| format!("    {line}\n")),
                );
            }
            _ => assert!(line.is_empty() || line.starts_with('#'), "{line:?} is no command"),
        }
    }
    if std::env::var_os("TAMARACK_RECORD").is_some() {
        return Ok(std::fs::write(path, actual)?);
    }
    let difference =
        actual.lines().zip(recorded.lines()).enumerate().find(|(_, (got, wanted))| got != wanted);
    assert!(actual == recorded, "{name} differs (line from 0, got, recorded): {difference:?}");
    Ok(())
}

macro_rules! scripts {
    ($($name:ident)*) => {$(
        #[test]
        fn $name() -> Result<()> {
            check(concat!(stringify!($name), ".txt"))
        }
    )*};
}

scripts!(filters projections aggregates windows joins expressions errors plans);
