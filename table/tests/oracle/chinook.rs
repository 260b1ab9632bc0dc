//! Everyday questions about the Chinook music store, run by `cargo xtask conformance`.

use std::path::Path;

use rusqlite::types::Value;
use rusqlite::{Connection, OpenFlags};
use tamarack_table::{Column, DataType, Datum, Schema, Tables};
use tamarack_txn::{Config, Database};

use crate::values::list;
use crate::{Outcome, compare};

/// Paragraphs of four lines: a question, its source, its query and the same in SQL.
const QUESTIONS: &str = include_str!("chinook.txt");

fn texts(sqlite: &Connection, sql: &str) -> Outcome<Vec<String>> {
    Ok(sqlite.prepare(sql)?.query_map([], |row| row.get(0))?.collect::<Result<_, _>>()?)
}

/// With the columns, key and indexes that the table has in SQLite.
fn schema(sqlite: &Connection, table: &str) -> Outcome<Schema> {
    let key = format!("select name from pragma_table_info('{table}') where pk order by pk");
    let mut builder = Schema::builder(table).primary_key(list(texts(sqlite, &key)?));
    let mut columns = sqlite.prepare(&format!("pragma table_info('{table}')"))?;
    let mut columns = columns.query([])?;
    while let Some(column) = columns.next()? {
        let data_type = match column.get::<_, String>("type")?.split('(').next() {
            Some("INTEGER") => DataType::I32,
            Some("NUMERIC") => DataType::Decimal,
            Some("DATETIME") => DataType::DateTime,
            _ => DataType::Text,
        };
        let (name, is_required): (String, bool) = (column.get("name")?, column.get("notnull")?);
        builder = builder.column(Column::new(name, data_type).nullable(!is_required));
    }
    let indexed = format!(
        "select c.name from pragma_index_list('{table}') i, pragma_index_info(i.name) c \
         where i.origin = 'c'"
    );
    builder = texts(sqlite, &indexed)?.into_iter().fold(builder, |it, column| it.index(column));
    builder = match table {
        "Customer" => builder.alternate_key("Email"),
        "Invoice" => builder.index("-InvoiceDate, InvoiceId, Total"),
        "Artist" | "Track" => builder.index("Name"),
        _ => builder,
    };
    Ok(builder.build()?)
}

fn load(sqlite: &Connection) -> Outcome<Database> {
    let db = Database::open(Config::in_memory())?;
    for name in texts(sqlite, "select name from sqlite_schema where type = 'table'")? {
        let (table, txn) = (db.open_records(&schema(sqlite, &name)?)?, db.begin());
        let mut rows = sqlite.prepare(&format!("select * from {name}"))?;
        let mut rows = rows.query([])?;
        while let Some(row) = rows.next()? {
            let mut record = table.new_record();
            for column in table.schema().columns() {
                let value = match row.get(column.name())? {
                    Value::Null => Datum::Null,
                    Value::Integer(value) => Datum::Int(value),
                    Value::Real(value) => Datum::Float(value),
                    Value::Text(value) => Datum::Text(value),
                    Value::Blob(value) => Datum::Bytes(value),
                };
                record.set(column.name(), value)?;
            }
            table.insert(&txn, &record)?;
        }
        txn.commit()?;
    }
    Ok(db)
}

/// Every question sorts its rows fully. A `limit` in the SQL is set on the query too.
fn ask(db: &Database, sqlite: &Connection, [source, text, sql]: [&str; 3]) -> Outcome {
    let mut views = source.split(" | ");
    let first = views.next().ok_or("no source")?;
    let table = db.find_records(first)?.map_or_else(|| db.open_join(first), Ok)?;
    let mut query =
        views.try_fold(table, |table, view| table.derive(view, &[]))?.projection(text)?;
    if let Some((_, limit)) = sql.rsplit_once(" limit ") {
        query = query.limit(limit.parse()?);
    }
    println!("{}", query.explain(&[])?);
    let expected = compare::sqlite(sqlite, sql)?;
    let columns: Vec<usize> = (0..expected.first().ok_or("SQLite has no rows")?.len()).collect();
    for query in [query.clone(), query.use_indexes(false).memory(20_000)] {
        compare::check(
            &compare::ours(query.rows(None, &[])?)?,
            &expected,
            &columns,
            0,
            usize::MAX,
        )?;
    }
    Ok(())
}

#[test]
#[ignore = "needs the data sets: cargo xtask conformance DIR"]
fn answers_agree_with_sqlite() -> Outcome {
    let data = std::env::var_os("TAMARACK_DATA").ok_or("TAMARACK_DATA is not set")?;
    let path = Path::new(&data).join("chinook").join("Chinook_Sqlite.sqlite");
    let sqlite = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
    let (db, mut failures) = (load(&sqlite)?, Vec::new());
    let lines: Vec<&str> = QUESTIONS.lines().filter(|line| !line.is_empty()).collect();
    let (questions, rest) = lines.as_chunks::<4>();
    assert!(questions.len() >= 30 && rest.is_empty());
    for &[question, source, text, sql] in questions {
        println!("{question}");
        if let Err(error) = ask(&db, &sqlite, [source, text, sql]) {
            failures.push(format!("{question}: {error}"));
        }
    }
    assert!(failures.is_empty(), "{failures:#?}");
    Ok(())
}
