//! Copying a scan's rows into a stored table.

use tamarack_base::{Error, ErrorKind, Result};
use tamarack_table::{Record, Schema, Table, Tables};
use tamarack_txn::Database;

use crate::Scan;

impl Scan {
    /// Makes a stored table of its rows, and returns how many they were. There must be no table
    /// with the schema's name yet. The table appears whole or not at all.
    ///
    /// `schema` is usually [this scan's](Scan::schema), with a name, a key and indexes. Columns go
    /// by name, and each value must [convert](tamarack_table::Datum::convert) exactly.
    pub fn import(&self, db: &Database, schema: &Schema) -> Result<u64> {
        self.check_columns(schema)?;
        let mut loader = db.load_records(schema)?;
        self.records()?.try_for_each(|record| loader.push(&record?))?;
        loader.finish()
    }

    /// Inserts its rows into a table in one transaction, and returns how many they were. A column
    /// that the scan lacks gets its default, its automatic value or null.
    pub fn append_to(&self, table: &Table<Record>) -> Result<u64> {
        self.check_columns(table.schema())?;
        let (txn, mut rows) = (table.database().begin(), 0);
        for record in self.records()? {
            table.insert(&txn, &record?)?;
            rows += 1;
        }
        txn.commit().map(|()| rows)
    }

    fn check_columns(&self, target: &Schema) -> Result<()> {
        let mut names = self.schema().columns().iter().map(|column| column.name());
        let Some(name) = names.find(|name| target.column(name).is_none()) else { return Ok(()) };
        let message = format!("{name:?} is not a column of {target}; leave it out of the scan");
        Err(Error::new(ErrorKind::Schema, message))
    }
}
