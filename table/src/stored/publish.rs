//! Making loaded tables appear.

use tamarack_txn::internal::link::Lease;
use tamarack_txn::internal::{Unnamed, same_database};
use tamarack_txn::{Database, Error, ErrorKind, Isolation, LockMode, Result, Transaction};

use super::catalog::Listing;
use super::definition::{Definition, StoredIndex};
use super::evolve;

/// A table that has all its rows, and is yet to appear.
#[derive(Debug)]
#[must_use = "a loaded table is dropped unless it is published"]
pub struct Loaded {
    pub(super) db: Database,
    pub(super) definition: Definition,
    /// The rows, and then each index.
    pub(super) trees: Vec<Unnamed>,
    /// A client has this in their place.
    pub(super) remote: Option<Lease>,
    pub(super) rows: u64,
}

pub(super) fn name_is_taken(name: &str) -> Error {
    Error::new(
        ErrorKind::AlreadyExists,
        format!("there is a table {name:?} already, and only a new one can be loaded"),
    )
}

impl Loaded {
    /// How many rows it has.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// Makes a checkpoint, and commits `txn` with these tables in it.
    ///
    /// Snapshots from before cannot read them. If a crash comes in between, their pages stay in
    /// use until a table of the same name is next made or loaded. `txn` must not have scanned the
    /// list of indexes. No error is retryable, since the tables are gone after it.
    pub fn publish(tables: impl IntoIterator<Item = Self>, txn: Transaction) -> Result<()> {
        // Unsafe writes would commit the definition before the rows are durable.
        txn.set_isolation(Isolation::default());
        let (db, mut listings) = (txn.database().clone(), Vec::new());
        let listed = tables.into_iter().try_for_each(|table| {
            listings.push(Listing::open(&table.db, table.definition.schema.name())?);
            table.list(&listings[listings.len() - 1], &txn)
        });
        let durable =
            listed.and_then(|()| if listings.is_empty() { Ok(()) } else { db.checkpoint() });
        let outcome = durable.and_then(|()| txn.commit());
        if outcome.is_err() {
            listings.iter().for_each(|listing| _ = evolve::tidy(listing));
        }
        outcome.map_err(|error| match error.is_retryable() {
            true => error.escalate(ErrorKind::InvalidState, "the loaded tables were dropped"),
            false => error,
        })
    }

    pub(super) fn list(mut self, listing: &Listing, txn: &Transaction) -> Result<()> {
        if !same_database(&self.db, txn.database()) {
            return Err(Error::new(
                ErrorKind::InvalidArgument,
                "the table was loaded in another database",
            ));
        }
        if let Some(table) = &self.remote {
            return super::remote_load::list_remotely(table, txn);
        }
        listing.guard(txn, LockMode::Exclusive)?;
        if listing.head(txn)?.is_some() {
            return Err(name_is_taken(&listing.name));
        }
        let Definition { rows, indexes, indexes_made, .. } = &mut self.definition;
        for (id, tree) in [rows]
            .into_iter()
            .chain(indexes.iter_mut().map(|StoredIndex { id, .. }| id))
            .zip(self.trees)
        {
            *id = tree.name(&listing.next_index_name(indexes_made)?, txn)?;
        }
        listing.write(txn, Some(&self.definition))?;
        listing.sweep(txn, Some(&self.definition))
    }
}
