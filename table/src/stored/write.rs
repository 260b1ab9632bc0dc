//! Writing a row together with its index entries. Every lock is taken and every key checked before
//! the first write, so a write that is refused leaves no trace.

use std::sync::Arc;

use arc_swap::Guard;
use smallvec::SmallVec;
use tamarack_query::Datum;
use tamarack_txn::internal::Writing;
use tamarack_txn::{Error, ErrorKind, Index, Key, MAX_KEY_LEN, Result, Transaction};

use super::shape::{Secondary, Shape};
use super::{Seen, automatic};
use crate::relations::{Change, Put, Written};
use crate::row::Cells;
use crate::schema::{KeyPart, Schema};

/// A row with its encoded key.
type Keyed<'a> = Option<(&'a Key, &'a [Datum])>;

/// `latest` is asked for the indexes once the row is locked.
#[inline]
pub(super) fn write(
    txn: &Transaction,
    opened: &Shape,
    change: Change<'_>,
    latest: impl FnOnce() -> Result<Guard<Arc<Seen>>>,
) -> Result<Written> {
    let mut writer = Writer { writing: Writing::new(txn), scratch: Vec::with_capacity(256) };
    let (key, cells) = match change {
        Change::Put { put, cells, wants_old } => {
            let (mut row, needs_key) = complete(opened.schema(), cells, put)?;
            let key = match needs_key {
                true => automatic::claim(&mut writer.writing, opened, &mut row)?,
                false => writer.lock_row(opened, &row)?,
            };
            return writer.put(&latest()?.shape, (&key, row), put, (wants_old, needs_key));
        }
        Change::Update { key, cells } => (key, Some(cells)),
        Change::Delete { key } => (key, None),
    };
    let key = opened.key(key, &mut writer.scratch);
    writer.writing.lock(&opened.rows.index, &key)?;
    let seen = latest()?;
    let shape = &*seen.shape;
    let Some(old) = writer.load(shape, &key)? else { return Ok(Written::default()) };
    let new = match cells {
        Some(cells) => writer.update(shape, (&key, &old), cells)?,
        None => writer.apply(shape, Some((&key, &old)), None).map(|()| Vec::new())?,
    };
    Ok(Written { is_applied: true, old: Some(old), new })
}

/// Adds a row of a table whose key is changing. Only an unset automatic column is picked: a zero in
/// it is a value that the row had.
pub(super) fn copy(txn: &Transaction, shape: &Shape, cells: Cells) -> Result<()> {
    let mut writer = Writer { writing: Writing::new(txn), scratch: Vec::new() };
    let needs_key = cells.iter().any(Option::is_none);
    let mut row: Vec<Datum> = cells.into_iter().map(Option::unwrap_or_default).collect();
    let key = match needs_key {
        true => automatic::claim(&mut writer.writing, shape, &mut row)?,
        false => writer.lock_row(shape, &row)?,
    };
    let written = writer.put(shape, (&key, row), Put::Insert, (false, needs_key))?;
    let schema = shape.schema();
    if written.is_applied { Ok(()) } else { Err(taken(schema, schema.key(), &written.new)) }
}

/// Fills in defaults and converts. Also returns whether the automatic column is yet to be picked.
#[inline]
fn complete(schema: &Schema, cells: Cells, put: Put) -> Result<(Vec<Datum>, bool)> {
    let mut needs_key = false;
    let row = cells.into_iter().enumerate().map(|(place, cell)| match (cell, &schema.columns()[place]) {
        (None | Some(Datum::Int(0)), column) if column.is_automatic() && put != Put::Replace => {
            needs_key = true;
            Ok(Datum::Int(0))
        }
        (Some(value), column) => column.admit(value),
        (None, column) => column.default.clone().ok_or_else(|| match column.is_hidden {
            true => column.refusal("is unset: the table has no declared key, so update the row by the key that insert returned"),
            false => column.refusal("is unset"),
        }),
    });
    Ok((row.collect::<Result<_>>()?, needs_key))
}

struct Writer<'t> {
    writing: Writing<'t>,
    scratch: Vec<u8>,
}

impl Writer<'_> {
    #[inline]
    fn lock_row(&mut self, shape: &Shape, row: &[Datum]) -> Result<Key> {
        let key = shape.key_of(row, &mut self.scratch);
        check_len(shape, None, &key)?;
        self.writing.lock(&shape.rows.index, &key).map(|()| key)
    }

    #[inline]
    fn load(&self, shape: &Shape, key: &Key) -> Result<Option<Vec<Datum>>> {
        self.writing
            .load(&shape.rows.index, key)?
            .map(|value| shape.decode(key, &value))
            .transpose()
    }

    #[inline]
    fn put(
        &mut self,
        shape: &Shape,
        (key, new): (&Key, Vec<Datum>),
        put: Put,
        (wants_old, is_new): (bool, bool),
    ) -> Result<Written> {
        let is_blind = put == Put::Store && !wants_old && shape.indexes.is_empty();
        let old = if is_new || is_blind { None } else { self.load(shape, key)? };
        let is_applied = put.applies(old.is_some());
        if is_applied {
            self.apply(shape, old.as_deref().map(|old| (key, old)), Some((key, &new)))?;
            automatic::note(shape, &new);
        }
        Ok(Written { is_applied, old, new })
    }

    fn update(
        &mut self,
        shape: &Shape,
        (key, old): (&Key, &[Datum]),
        cells: Cells,
    ) -> Result<Vec<Datum>> {
        let (schema, mut new) = (shape.schema(), old.to_vec());
        let may_move = schema.key().iter().any(|part| cells[part.column].is_some());
        for ((value, cell), column) in new.iter_mut().zip(cells).zip(schema.columns()) {
            if let Some(cell) = cell {
                *value = column.admit(cell)?;
            }
        }
        let new_key = if may_move { self.lock_row(shape, &new)? } else { key.clone() };
        if new_key != *key && self.writing.load(&shape.rows.index, &new_key)?.is_some() {
            return Err(taken(schema, schema.key(), &new));
        }
        self.apply(shape, Some((key, old)), Some((&new_key, &new)))?;
        automatic::note(shape, &new);
        Ok(new)
    }

    /// The keys of both rows must be locked.
    #[inline]
    fn apply(&mut self, shape: &Shape, old: Keyed<'_>, new: Keyed<'_>) -> Result<()> {
        let mut entries: SmallVec<[(&Index, Key, Option<Key>); 4]> = SmallVec::new();
        for (place, secondary) in shape.indexes.iter().enumerate() {
            let index = &secondary.tree.index;
            let [before, after] =
                [old, new].map(|row| row.map(|row| secondary.entry(row.1, &mut self.scratch)));
            if before == after {
                continue;
            }
            if let Some((key, value)) = &before
                && after.as_ref().is_none_or(|after| after.0 != *key)
                && self.lock_own_entry(secondary, key, value)?
            {
                entries.push((index, key.clone(), None));
            }
            if let (Some((key, value)), Some((_, row))) = (after, new) {
                check_len(shape, Some(place), &key)?;
                self.writing.lock(index, &key)?;
                if secondary.must_be_unique(row)
                    && let Some(found) = self.writing.load(index, &key)?
                    && before.is_none_or(|before| before.0 != key || *before.1 != *found)
                {
                    return Err(taken(shape.schema(), &secondary.spec.parts, row));
                }
                entries.push((index, key, Some(value)));
            }
        }
        if let Some((key, row)) = new {
            self.scratch.clear();
            shape.put_value(&mut self.scratch, row);
            self.writing.write(&shape.rows.index, key.clone(), Some(&self.scratch))?;
        }
        if let Some((key, _)) = old.filter(|old| new.is_none_or(|new| new.0 != old.0)) {
            self.writing.write(&shape.rows.index, key.clone(), None)?;
        }
        if !shape.indexes.is_empty() {
            self.writing.insist_on_log();
        }
        entries
            .into_iter()
            .try_for_each(|(index, key, value)| self.writing.write(index, key, value.as_deref()))
    }

    /// While an index is being filled, the row's entry may be too long for it, or its key may be
    /// that of a duplicate's entry.
    fn lock_own_entry(&mut self, secondary: &Secondary, key: &Key, value: &[u8]) -> Result<bool> {
        if key.len() > MAX_KEY_LEN {
            return Ok(false);
        }
        self.writing.lock(&secondary.tree.index, key)?;
        let is_certain = secondary.ready_since.is_some() || !secondary.spec.is_unique;
        Ok(is_certain
            || self.writing.load(&secondary.tree.index, key)?.is_some_and(|found| *found == *value))
    }
}

#[inline]
pub(super) fn check_len(shape: &Shape, index: Option<usize>, key: &[u8]) -> Result<()> {
    if key.len() <= MAX_KEY_LEN {
        return Ok(());
    }
    let (table, place, len) = (shape.schema().name(), shape.describe(index), key.len());
    let message = format!(
        "a row of table {table:?} needs {len} bytes in its {place}, over the limit of {MAX_KEY_LEN}"
    );
    Err(Error::new(ErrorKind::TooLarge, message))
}

#[cold]
pub(crate) fn taken(schema: &Schema, parts: &[KeyPart], row: &[Datum]) -> Error {
    let message =
        format!("table {:?} has a row with {} already", schema.name(), schema.show_in(parts, row));
    Error::new(ErrorKind::AlreadyExists, message)
}
