//! Tables over a connection. The server changes schemas, writes rows and runs queries. A client reads
//! definitions, rows by key and row scans from the indexes, as a local table does.
//!
//! The order of variants and fields is the protocol. Add only at the ends of enums.

mod recipe;
mod values;

pub(crate) use recipe::{Recipe, Step};
use serde::{Deserialize, Serialize};
use serde_bytes::Bytes;
use tamarack_query::Datum;
use tamarack_txn::internal::link::{Link, Message, Serving, malformed, put, take};
use tamarack_txn::{Result, Transaction};
pub(crate) use values::{Sent, SentSchema};

use self::recipe::{forget_sources, source_of};
use crate::query::{self, SentQuery};
use crate::relations::{Change, Put, Source, Written};
use crate::row::Cells;
use crate::stored::{self, LoaderCall, Stored};
use crate::{Schema, TableOptions};

#[derive(Serialize, Deserialize)]
pub(crate) enum Call<'a> {
    /// Makes or changes a table.
    Open(SentSchema, TableOptions),
    /// Returns whether it was there.
    Delete(&'a str),
    /// Deletes the indexes that a failure has left of a table.
    Tidy(&'a str),
    /// These begin with a recipe.
    Fill(#[serde(borrow)] &'a Bytes),
    /// Returns whether it was applied, the old row if that is known, and the new.
    Write(#[serde(borrow)] &'a Bytes, SentChange<'a>),
    Query(#[serde(borrow)] &'a Bytes, #[serde(borrow)] SentQuery<'a>),
    OnLoader(u64, #[serde(borrow)] LoaderCall<'a>),
}

impl Message for Call<'_> {
    const LAYER: u8 = 1;
}

#[derive(Serialize, Deserialize)]
pub(crate) enum SentChange<'a> {
    Put { put: Put, cells: Vec<Option<Sent<'a>>>, wants_old: bool },
    Update { key: Vec<Sent<'a>>, cells: Vec<Option<Sent<'a>>> },
    Delete { key: Vec<Sent<'a>> },
}

/// Makes a client's call on tables.
pub fn serve(serving: &mut Serving<'_, '_>, mut call: &[u8]) -> Result<()> {
    let db = serving.database();
    let call = take(&mut call)?;
    if !matches!(call, Call::OnLoader(..)) {
        serving.catch_up()?;
    }
    if let Call::Open(..) | Call::Delete(_) = call {
        forget_sources(serving);
    }
    match call {
        Call::Open(schema, options) => stored::open(db, &schema.schema()?, &options).map(drop),
        Call::Delete(name) => serving.reply(&stored::delete(db, name)?),
        Call::Tidy(name) => stored::tidy_named(db, name),
        Call::Fill(table) => {
            source_of(serving, table)?.relation.stored().map_or(Ok(()), Stored::fill)
        }
        Call::Write(table, change) => {
            let Written { is_applied, old, new } =
                serve_write(&*source_of(serving, table)?, serving.needed_transaction()?, change)?;
            serving.reply(&(is_applied, old.as_deref().map(Sent::row), Sent::row(&new)))
        }
        Call::Query(table, sent) => {
            let source = source_of(serving, table)?;
            query::serve(serving, &source, sent)
        }
        Call::OnLoader(handle, call) => stored::serve_loader(serving, handle, call),
    }
}

fn serve_write(table: &Source, txn: &Transaction, change: SentChange<'_>) -> Result<Written> {
    let (keyed, schema) = (table.writable()?, &table.schema);
    match change {
        SentChange::Put { put, cells, wants_old } => {
            keyed.write(txn, Change::Put { put, cells: cells_for(schema, cells)?, wants_old })
        }
        SentChange::Update { key, cells } => keyed.write(
            txn,
            Change::Update { key: &key_for(schema, key)?, cells: cells_for(schema, cells)? },
        ),
        SentChange::Delete { key } => {
            keyed.write(txn, Change::Delete { key: &key_for(schema, key)? })
        }
    }
}

fn cells_for(schema: &Schema, cells: Vec<Option<Sent<'_>>>) -> Result<Cells> {
    if cells.len() <= schema.columns().len() {
        Ok(Sent::into_cells(cells))
    } else {
        Err(malformed("a row has too many columns"))
    }
}

fn key_for(schema: &Schema, key: Vec<Sent<'_>>) -> Result<Vec<Datum>> {
    if key.len() != schema.key().len() {
        return Err(malformed("a key has a wrong number of columns"));
    }
    schema
        .key_columns()
        .zip(Sent::into_row(key))
        .map(|(column, value)| column.admit(value))
        .collect()
}

impl Stored {
    fn recipe(&self) -> Result<Vec<u8>> {
        let mut recipe = Vec::new();
        put(&mut recipe, &Step::Stored(self.identity())).map(|()| recipe)
    }

    pub(crate) fn fill_remotely(&self, link: &Link) -> Result<()> {
        link.tell(None, &Call::Fill(Bytes::new(&self.recipe()?)))
    }

    pub(crate) fn write_remotely(
        &self,
        link: &Link,
        txn: &Transaction,
        change: &Change<'_>,
    ) -> Result<Written> {
        let change = match change {
            Change::Put { put, cells, wants_old } => {
                SentChange::Put { put: *put, cells: Sent::cells(cells), wants_old: *wants_old }
            }
            Change::Update { key, cells } => {
                SentChange::Update { key: Sent::row(key), cells: Sent::cells(cells) }
            }
            Change::Delete { key } => SentChange::Delete { key: Sent::row(key) },
        };
        let (is_applied, old, new): (_, Option<_>, _) =
            link.change(Some(txn), &Call::Write(Bytes::new(&self.recipe()?), change))?;
        Ok(Written { is_applied, old: old.map(Sent::into_row), new: Sent::into_row(new) })
    }
}
