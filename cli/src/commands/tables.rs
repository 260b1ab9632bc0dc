//! `tamarack tables`

use anyhow::Result;
use clap::Args;
use tamarack::{Column, DataType, Database, Datum, Tables};

use super::query::open_table;
use crate::arguments::{Location, Settings};
use crate::output::{Cell, Format};

#[derive(Args)]
#[command(after_help = "Example:\n  tamarack tables shop --format jsonl")]
pub(crate) struct ListTables {
    #[command(flatten)]
    db: Location,
    /// How to print the row of each table
    #[arg(long, default_value = "table")]
    format: Format,
}

impl ListTables {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        let db = self.db.open(settings)?;
        print_tables(&db, &db.table_names()?, self.format)
    }
}

pub(super) fn print_tables(db: &Database, names: &[String], format: Format) -> Result<()> {
    let tables = names.iter().map(|name| open_table(db, name)).collect::<Result<Vec<_>>>()?;
    let mut rows = format.start(&["table", "rows", "columns", "primary_key", "indexes"])?;
    for table in tables {
        let schema = table.schema();
        let columns: Vec<String> =
            schema.columns().iter().filter(|it| !it.is_hidden()).map(Column::to_string).collect();
        let unique = schema.alternate_keys().into_iter().map(|it| format!("unique ({it})"));
        let indexes: Vec<String> =
            unique.chain(schema.indexes().into_iter().map(|it| format!("({it})"))).collect();
        let key = schema.primary_key().map_or(Datum::Null, Datum::Text);
        rows.write(&[
            Cell::Bytes(schema.name().as_bytes()),
            Cell::Count(table.query_all()?.count(None, &[])?),
            Cell::Bytes(columns.join(", ").as_bytes()),
            if key.is_null() && format == Format::Table {
                Cell::Bytes(b"")
            } else {
                Cell::Value(&key, DataType::Text)
            },
            Cell::Bytes(indexes.join(", ").as_bytes()),
        ])?;
    }
    Ok(rows.finish()?)
}
