//! Opening tables, and making views of several.

use std::sync::Arc;

use tamarack_query::internal::{JoinSpec, unknown_name};
use tamarack_txn::{Database, Error, ErrorKind, Result};

use crate::relations::{self, Source};
use crate::stored::{self, Stored};
use crate::{Loader, Record, Row, Schema, Table, TableOptions};

/// The tables of a [`Database`].
///
/// Creating, changing and deleting a table commits at once. A change waits for the transactions
/// that have locks in the table, and after a change of columns, handles from before fail with
/// [`Schema`](ErrorKind::Schema) where they could go wrong.
pub trait Tables: sealed::IsDatabase {
    /// The table of `R`s, created if there is none, and else brought in line with `R`.
    ///
    /// Rows are not rewritten. New indexes are filled before it returns, while other writers go on.
    /// A change that could lose data or alters the primary key fails with
    /// [`Schema`](ErrorKind::Schema), shows both schemas and changes nothing.
    fn open_table<R: Row>(&self) -> Result<Table<R>> {
        self.open_table_with(&TableOptions::new())
    }

    /// As [`open_table`](Tables::open_table), with leave to do more.
    fn open_table_with<R: Row>(&self, options: &TableOptions) -> Result<Table<R>> {
        Ok(Table::new(self.open_records_with(&R::schema()?, options)?.source))
    }

    /// The table of `R`s, if there is one. It changes nothing, and so fails with
    /// [`Schema`](ErrorKind::Schema) unless the table has just the columns and the key of `R`.
    fn find_table<R: Row>(&self) -> Result<Option<Table<R>>> {
        let wanted = R::schema()?.with_some_key();
        let Some(table) = self.find_records(wanted.name())? else { return Ok(None) };
        if table.schema().unindexed() == wanted.unindexed() {
            return Ok(Some(Table::new(table.source)));
        }
        let (name, stored) = (wanted.name(), table.schema());
        let message = format!(
            "table {name:?} has other columns; `open_table` can change them\n  stored: {stored}\n  wanted: {wanted}"
        );
        Err(Error::new(ErrorKind::Schema, message))
    }

    /// As [`open_table`](Tables::open_table), for a schema that is made at run time.
    fn open_records(&self, schema: &Schema) -> Result<Table<Record>> {
        self.open_records_with(schema, &TableOptions::new())
    }

    /// As [`open_records`](Tables::open_records), with leave to do more.
    fn open_records_with(&self, schema: &Schema, options: &TableOptions) -> Result<Table<Record>> {
        Ok(Table::new(Source::stored(stored::open(self.db(), schema, options)?)))
    }

    /// The table with this name, as it is stored, if there is one.
    fn find_records(&self, name: &str) -> Result<Option<Table<Record>>> {
        Ok(Stored::find(self.db(), name)?.map(Source::stored).map(Table::new))
    }

    /// Starts making the table of `R`s from many rows at once. There must be none yet.
    fn load_table<R: Row>(&self) -> Result<Loader<R>> {
        Loader::new(self.db(), &R::schema()?)
    }

    /// As [`load_table`](Tables::load_table), for a schema that is made at run time.
    fn load_records(&self, schema: &Schema) -> Result<Loader<Record>> {
        Loader::new(self.db(), schema)
    }

    /// The names of the tables, in order.
    fn table_names(&self) -> Result<Vec<String>> {
        stored::table_names(self.db())
    }

    /// Deletes a table with its indexes, and returns whether there was one.
    fn delete_table(&self, name: &str) -> Result<bool> {
        stored::delete(self.db(), name)
    }

    /// A view that joins `tables`, which `spec` names in that order: `"i >: s"`. It cannot be
    /// written, and its columns are named like `i.price`. With no tables it has one empty row.
    ///
    /// | Operator | Rows |
    /// |---|---|
    /// | `:` | The pairs that match. `::` also fixes the order of reading |
    /// | `>:`, `:<`, `>:<` | Those, and the left, the right or all rows that match none |
    /// | `>`, `<`, `><` | Only the rows that match none |
    ///
    /// The filter of a query over it is the condition: a term about one side picks that side's
    /// rows, and a term about both decides what matches. `s == null` asks whether a side has no
    /// row, after the join.
    fn join(&self, spec: &str, tables: &[Table<Record>]) -> Result<Table<Record>> {
        relations::join(self.db(), spec, &sources(tables), None).map(Table::new)
    }

    /// As [`join`](Tables::join), with rows of a [join type](Tables::open_join_table) whose fields
    /// `spec` names. The tables may be views.
    fn join_as<J: Row>(&self, spec: &str, tables: &[Table<Record>]) -> Result<Table<J>> {
        relations::join(self.db(), spec, &sources(tables), Some(&J::schema()?)).map(Table::new)
    }

    /// As [`join`](Tables::join), of stored tables by name: `"t=Track : a=Album"`.
    fn open_join(&self, spec: &str) -> Result<Table<Record>> {
        let parsed = JoinSpec::parse(spec)?;
        let mut tables = Vec::new();
        for (_, name, span) in parsed.iter().flat_map(JoinSpec::sources) {
            let Some(table) = self.find_records(name)? else {
                return Err(Error::query(
                    unknown_name("table", name, self.table_names()?.iter().map(String::as_str)),
                    span,
                ));
            };
            tables.push(table.source);
        }
        relations::join(self.db(), spec, &tables, None).map(Table::new)
    }

    /// As [`join`](Tables::join), with rows of a type whose fields `spec` names. It opens their
    /// tables.
    ///
    /// ```
    /// # use tamarack_table::{Row, Tables, args};
    /// # #[derive(Row)] #[row(primary_key = "id")] struct Item { id: i64, shelf: i32 }
    /// # #[derive(Row)] #[row(primary_key = "id")] struct Shelf { id: i32 }
    /// # let db = tamarack_txn::Database::open(tamarack_txn::Config::in_memory())?;
    /// # db.open_table::<Item>()?.insert(None, &Item { id: 1, shelf: 7 })?;
    /// #[derive(Row)]
    /// #[row(join)]
    /// struct Placed { item: Item, shelf: Option<Shelf> }
    ///
    /// let placed = db.open_join_table::<Placed>("item >: shelf")?;
    /// let first = placed.select(None, "item.shelf == shelf.id", args![])?.next().unwrap()?;
    /// assert!(first.item.id == 1 && first.shelf.is_none());
    /// # Ok::<(), tamarack_txn::Error>(())
    /// ```
    fn open_join_table<J: Row>(&self, spec: &str) -> Result<Table<J>> {
        let (parsed, fields, mut tables) = (JoinSpec::parse(spec)?, J::joined()?, Vec::new());
        for (alias, name, span) in parsed.iter().flat_map(JoinSpec::sources) {
            let Some((_, schema)) = fields.iter().find(|field| field.0 == name && name == alias)
            else {
                return Err(Error::query(
                    unknown_name("field of the join row", name, fields.iter().map(|it| it.0)),
                    span,
                ));
            };
            tables.push(self.open_records(schema)?.source);
        }
        relations::join(self.db(), spec, &tables, Some(&J::schema()?)).map(Table::new)
    }

    /// A view of the rows of `tables`, one table after another. It has every column that any of
    /// them has, in a type for all their values, or else as text. It has no key.
    fn concat(&self, tables: &[Table<Record>]) -> Result<Table<Record>> {
        relations::concat(self.db(), &sources(tables), None).map(Table::new)
    }

    /// The same with each table [mapped](Table::map_to) to `T`. A row is loaded from, and changed
    /// in, the first table that has its key. No row can be added.
    fn concat_as<T: Row>(&self, tables: &[Table<Record>]) -> Result<Table<T>> {
        relations::concat(self.db(), &sources(tables), Some(&T::schema()?)).map(Table::new)
    }
}

impl Tables for Database {}

fn sources(tables: &[Table<Record>]) -> Vec<Arc<Source>> {
    tables.iter().map(|table| Arc::clone(&table.source)).collect()
}

mod sealed {
    use tamarack_txn::Database;

    pub trait IsDatabase {
        fn db(&self) -> &Database;
    }

    impl IsDatabase for Database {
        fn db(&self) -> &Database {
            self
        }
    }
}
