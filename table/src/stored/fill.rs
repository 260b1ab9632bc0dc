//! Filling a new index while the table is in use.
//!
//! Writers keep the index up from the moment it is declared. This walks the rows in short
//! transactions that lock what they read, and each records how far it came.

use std::ops::Bound::{Excluded, Unbounded};

use tamarack_query::Datum;
use tamarack_txn::internal::{self, Writing};
use tamarack_txn::{Durability, Error, ErrorKind, Key, Result, Transaction, View};

use super::catalog::progress_key;
use super::shape::{Secondary, Shape};
use super::write::check_len;
use super::{Stored, evolve};
use crate::schema::{IndexSpec, Schema};

const ROWS_PER_STEP: usize = 1000;

impl Stored {
    /// An alternate key with duplicates, or an index whose keys are too long, is dropped again.
    pub(crate) fn fill(&self) -> Result<()> {
        while let Some(id) = self
            .shape(0)?
            .definition
            .indexes
            .iter()
            .find(|it| it.ready_since.is_none())
            .map(|it| it.id)
        {
            if let Some(link) = internal::link::Link::of(self.db()) {
                self.fill_remotely(link)?;
                continue;
            }
            // A crash must not take a row away and leave its entry.
            internal::save_unlogged(self.db())?;
            tracing::info!(table = self.listing.name, "filling an index");
            let step =
                || self.db().transact_with(Durability::NoFlush, |txn| self.fill_step(txn, id));
            match std::iter::repeat_with(step).find(|is_done| !matches!(is_done, Ok(false))) {
                Some(Err(error))
                    if matches!(error.kind(), ErrorKind::AlreadyExists | ErrorKind::TooLarge) =>
                {
                    return self.db().transact(|txn| self.give_up(txn, id)).and(Err(error));
                }
                Some(Err(error)) => return Err(self.explain(error)),
                _ => self.db().transact(|txn| self.mark_ready(txn, id))?,
            }
            tracing::info!(table = self.listing.name, "filled an index");
        }
        self.check_keys_remain()
    }

    /// Another filler may have given up an alternate key that the caller is about to rely on.
    fn check_keys_remain(&self) -> Result<()> {
        let latest = self.shape(0)?;
        let is_lost = |it: &Secondary| {
            it.spec.is_unique
                && it.ready_since.is_none()
                && !latest.schema().parts().indexes.contains(&it.spec)
        };
        let Some(place) = self.opened.indexes.iter().position(is_lost) else { return Ok(()) };
        let key = self.opened.describe(Some(place));
        let what = format!("lost its {key} before that was filled; open it again");
        Err(self.failure(ErrorKind::Schema, &what))
    }

    /// Returns whether there is no more to do.
    fn fill_step(&self, txn: &Transaction, id: u64) -> Result<bool> {
        let (catalog, rows) = (&self.listing.catalog, &self.opened.rows.index);
        // Any lock on the rows holds off a change of schema, and that takes the rows first too.
        rows.touch(txn, [])?;
        let shape = self.shape(0)?;
        let Some(place) =
            shape.definition.indexes.iter().position(|it| it.id == id && it.ready_since.is_none())
        else {
            return Ok(true);
        };
        let mut reached = catalog.load(txn, progress_key(id))?.map(|key| Key::from(&*key));
        let (mut filled, mut scratch) = (0, Vec::new());
        for entry in rows
            .range(txn, (reached.clone().map_or(Unbounded, Excluded), Unbounded))
            .take(ROWS_PER_STEP)
        {
            let (key, value) = entry?.into_parts();
            add_entry(txn, &shape, place, &shape.decode(&key, &value)?, &mut scratch)?;
            (reached, filled) = (Some(key), filled + 1);
        }
        reached.map_or(Ok(()), |key| catalog.store(txn, progress_key(id), key))?;
        Ok(filled < ROWS_PER_STEP)
    }

    fn mark_ready(&self, txn: &Transaction, id: u64) -> Result<()> {
        self.listing.catalog.delete(txn, progress_key(id))?;
        let Some(mut definition) = self.listing.definition(txn)? else { return Ok(()) };
        definition.revision += 1;
        let Some(index) =
            definition.indexes.iter_mut().find(|it| it.id == id && it.ready_since.is_none())
        else {
            return Ok(());
        };
        index.ready_since = Some(definition.revision);
        self.listing.write(txn, Some(&definition))
    }

    fn give_up(&self, txn: &Transaction, id: u64) -> Result<()> {
        let Some(mut definition) =
            evolve::take_over(txn, &self.listing)?.map(|shape| shape.definition)
        else {
            return Ok(());
        };
        let Some(place) =
            definition.indexes.iter().position(|it| it.id == id && it.ready_since.is_none())
        else {
            return Ok(());
        };
        let mut parts = definition.schema.parts().clone();
        parts.indexes.remove(place);
        definition.indexes.remove(place);
        (definition.schema, definition.revision) = (parts.into(), definition.revision + 1);
        self.listing.write(txn, Some(&definition))?;
        self.listing.sweep(txn, Some(&definition))
    }
}

fn add_entry(
    txn: &Transaction,
    shape: &Shape,
    place: usize,
    row: &[Datum],
    scratch: &mut Vec<u8>,
) -> Result<()> {
    let secondary = &shape.indexes[place];
    let (index, (key, value), mut writing) =
        (&secondary.tree.index, secondary.entry(row, scratch), Writing::new(txn));
    check_len(shape, Some(place), &key)?;
    writing.lock(index, &key)?;
    if secondary.must_be_unique(row)
        && let Some(found) = writing.load(index, &key)?.filter(|found| **found != *value)
    {
        let mut other = row.to_vec();
        secondary
            .tree
            .value
            .take(&found, &mut other)
            .map_err(|it| shape.damaged(Some(place), &key, it))?;
        return Err(clash(shape.schema(), &secondary.spec, [&other, row]));
    }
    writing.write(index, key, Some(&value))
}

#[cold]
pub(super) fn clash(schema: &Schema, spec: &IndexSpec, rows: [&[Datum]; 2]) -> Error {
    let [first, second] = rows.map(|row| schema.show_in(schema.key(), row));
    let (table, key, shared) =
        (schema.name(), schema.spell(&spec.parts), schema.show_in(&spec.parts, rows[0]));
    let message = format!(
        "table {table:?} cannot have the alternate key ({key}): the rows ({first}) and ({second}) both have {shared}"
    );
    Error::new(ErrorKind::AlreadyExists, message)
}
