//! Creating a table, bringing it in line with a schema, and deleting it. Each is one commit.

use tamarack_query::Datum;
use tamarack_txn::{Database, Error, ErrorKind, LockMode, Result, Transaction, View, internal};

use tamarack_txn::internal::link::Link;

use super::catalog::Listing;
use super::change::Difference;
use super::definition::{Definition, Origin, StoredIndex, layout_of};
use super::shape::{Shape, entry_fields};
use super::{Stored, fill, write};
use crate::Schema;
use crate::remote::{Call, SentSchema};

/// What opening a table may do to bring it in line with its schema.
///
/// Without any of these it adds, renames and widens columns, drops those that are declared as
/// dropped, and adds and drops indexes.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
#[must_use]
pub struct TableOptions {
    pub(super) allows_data_loss: bool,
    pub(super) allows_key_change: bool,
    fills_later: bool,
}

impl TableOptions {
    /// None of them.
    pub fn new() -> Self {
        Self::default()
    }

    /// Lets it drop any column, and change one to a type that cannot hold all its values. Those are
    /// then read as [`Datum::convert_lossy`] makes them.
    pub fn allow_data_loss(self, is_allowed: bool) -> Self {
        Self { allows_data_loss: is_allowed, ..self }
    }

    /// Lets it change the primary key. That rewrites every row in one transaction, which keeps
    /// writers out meanwhile, and is refused if two rows would have the same key.
    pub fn allow_key_change(self, is_allowed: bool) -> Self {
        Self { allows_key_change: is_allowed, ..self }
    }

    /// Has it return without filling new indexes. Queries do without them, and a new alternate key
    /// is not yet enforced, until [`fill_indexes`](crate::Table::fill_indexes) has been called.
    pub fn fill_later(self, is_later: bool) -> Self {
        Self { fills_later: is_later, ..self }
    }
}

/// The schema as it would be stored.
pub(super) fn storable(declared: &Schema) -> Result<Schema> {
    if declared.columns().iter().any(|column| column.is_hidden) && !declared.has_hidden_key() {
        let message = format!("{:?} is the row of a join, and cannot be stored", declared.name());
        return Err(Error::new(ErrorKind::InvalidArgument, message));
    }
    // A view's schema has not been through the builder's checks.
    Ok(declared.to_builder().build()?.with_some_key())
}

pub(crate) fn open(db: &Database, declared: &Schema, options: &TableOptions) -> Result<Stored> {
    let wanted = storable(declared)?;
    loop {
        match Stored::find(db, wanted.name())? {
            Some(table) if *table.schema() == wanted => {
                return if options.fills_later { Ok(table) } else { table.fill().map(|()| table) };
            }
            _ if let Some(link) = Link::of(db) => {
                link.change::<()>(None, &Call::Open(SentSchema::of(declared), options.clone()))?;
                continue;
            }
            Some(table) => {
                let difference = Difference::new(table.schema(), &wanted);
                difference.check(options)?;
                look_for_duplicates(&table.opened, &wanted, &difference)?;
            }
            None => {}
        }
        let listing = Listing::open(db, wanted.name())?;
        let changed = db.transact(|txn| change(txn, &listing, &wanted, options));
        if changed.is_err() {
            // What this fails to delete is empty, and goes with the table's next change.
            _ = tidy(&listing);
        }
        changed?;
    }
}

/// Returns whether there was such a table.
pub(crate) fn delete(db: &Database, name: &str) -> Result<bool> {
    if let Some(link) = Link::of(db) {
        return link.change(None, &Call::Delete(name));
    }
    let Some(listing) = Listing::find(db, name)? else { return Ok(false) };
    db.transact(|txn| {
        listing.guard(txn, LockMode::Exclusive)?;
        let existed = listing.head(None)?.is_some();
        listing.write(txn, None)?;
        listing.sweep(txn, None).map(|()| existed)
    })
}

pub(super) fn tidy(listing: &Listing) -> Result<()> {
    if let Some(link) = Link::of(listing.db()) {
        return link.tell(None, &Call::Tidy(&listing.name));
    }
    let txn = listing.db().begin();
    listing.guard(&txn, LockMode::Exclusive)?;
    listing.sweep(&txn, listing.definition(None)?.as_ref())?;
    txn.commit()
}

/// Keeps out every other change, every writer, and every query that takes locks.
pub(super) fn take_over(txn: &Transaction, listing: &Listing) -> Result<Option<Shape>> {
    listing.guard(txn, LockMode::Exclusive)?;
    let Some(shape) = listing.shape()? else { return Ok(None) };
    internal::lock_whole(txn, &shape.rows.index)?;
    // An index may have become ready meanwhile.
    listing.definition(txn)?;
    listing.shape()
}

fn change(
    txn: &Transaction,
    listing: &Listing,
    wanted: &Schema,
    options: &TableOptions,
) -> Result<()> {
    let definition = match take_over(txn, listing)? {
        None => first_definition(wanted, None, |made| listing.make_index(made))?,
        Some(old) if old.schema() == wanted => return Ok(()),
        Some(old) => {
            let difference = Difference::new(old.schema(), wanted);
            difference.check(options)?;
            match difference.changes_key() {
                true => rebuild(txn, listing, &old, wanted, &difference)?,
                false => alter(listing, &old.definition, wanted, &difference)?,
            }
        }
    };
    listing.write(txn, Some(&definition))?;
    listing.sweep(txn, Some(&definition))
}

/// That of a table with no rows. `make_index` counts the indexes made, and returns an id.
pub(super) fn first_definition(
    schema: &Schema,
    replaced: Option<&Definition>,
    make_index: impl Fn(&mut u64) -> Result<u64>,
) -> Result<Definition> {
    let (revision, mut indexes_made) =
        replaced.map_or((1, 0), |old| (old.revision + 1, old.indexes_made));
    let rows = make_index(&mut indexes_made)?;
    let make =
        |_| Ok(StoredIndex { id: make_index(&mut indexes_made)?, ready_since: Some(revision) });
    let indexes = schema.parts().indexes.iter().map(make).collect::<Result<_>>()?;
    let (layouts, earlier_rows) =
        (vec![layout_of(schema, |_| Origin::Added(Datum::Null))], replaced.map(|old| old.rows));
    Ok(Definition {
        revision,
        schema: schema.clone(),
        rows,
        earlier_rows,
        layouts,
        indexes,
        indexes_made,
    })
}

fn alter(
    listing: &Listing,
    old: &Definition,
    wanted: &Schema,
    difference: &Difference<'_>,
) -> Result<Definition> {
    let mut new = Definition {
        revision: old.revision + 1,
        schema: wanted.clone(),
        indexes: Vec::new(),
        ..old.clone()
    };
    new.layouts.extend(difference.layout());
    for spec in &wanted.parts().indexes {
        let kept = difference.same_index(spec).map(|place| old.indexes[place]);
        let index = match kept.filter(|kept| !new.indexes.contains(kept)) {
            Some(kept) => kept,
            None => {
                StoredIndex { id: listing.make_index(&mut new.indexes_made)?, ready_since: None }
            }
        };
        new.indexes.push(index);
    }
    Ok(new)
}

fn rebuild(
    txn: &Transaction,
    listing: &Listing,
    old: &Shape,
    wanted: &Schema,
    difference: &Difference<'_>,
) -> Result<Definition> {
    let definition =
        first_definition(wanted, Some(&old.definition), |made| listing.make_index(made))?;
    let shape = Shape::new(listing.db(), definition.clone())?
        .ok_or_else(|| listing.damaged("a new index is missing"))?;
    let refused = |cause: Error| match cause.kind() {
        ErrorKind::AlreadyExists => cause.escalate(
            ErrorKind::Schema,
            format_args!("the table was left as it is, since as {wanted}"),
        ),
        _ => cause,
    };
    for entry in old.rows.index.scan(txn) {
        let entry = entry?;
        let cells = difference.convert(&old.decode(entry.key(), entry.value())?);
        write::copy(txn, &shape, cells).map_err(refused)?;
    }
    Ok(definition)
}

/// Refuses a new alternate key before anything is changed. Filling it finds later duplicates.
fn look_for_duplicates(old: &Shape, wanted: &Schema, difference: &Difference<'_>) -> Result<()> {
    let added = wanted
        .parts()
        .indexes
        .iter()
        .filter(|it| it.is_unique && difference.same_index(it).is_none());
    for spec in added.filter(|_| !difference.changes_key()) {
        let (fields, rows) = (entry_fields(wanted, spec).0, &old.rows.index);
        let (sorter, mut key) = (rows.database().new_sorter(), Vec::new());
        for entry in rows.scan(None) {
            let entry = entry?;
            let cells = difference.convert(&old.decode(entry.key(), entry.value())?);
            let row: Vec<Datum> = cells.into_iter().map(Option::unwrap_or_default).collect();
            if spec.parts.iter().all(|part| !row[part.column].is_null()) {
                key.clear();
                fields.put(&mut key, &row);
                key.extend(entry.key());
                sorter.add(&key, [])?;
            }
        }
        let (mut sorted, mut earlier) = (sorter.finish_scan()?, None::<Vec<Datum>>);
        while let Some((key, _)) = sorted.next_parts()? {
            let mut row = vec![Datum::Null; wanted.columns().len()];
            let mut row_key = fields.take(key, &mut row)?;
            for (part, (_, field)) in wanted.key().iter().zip(&old.rows.key.0) {
                field.take(&mut row_key, &mut row[part.column])?;
            }
            let is_same =
                |other: &Vec<Datum>| spec.parts.iter().all(|it| other[it.column] == row[it.column]);
            if let Some(other) = earlier.filter(is_same) {
                return Err(fill::clash(wanted, spec, [&other, &row]));
            }
            earlier = Some(row);
        }
    }
    Ok(())
}

pub(crate) fn tidy_named(db: &Database, name: &str) -> Result<()> {
    Listing::find(db, name)?.map_or(Ok(()), |listing| tidy(&listing))
}
