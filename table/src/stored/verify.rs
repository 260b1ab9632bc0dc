//! Checking that each table's indexes agree with its rows.

use tamarack_txn::internal::LayerCheck;
use tamarack_txn::{Database, Entry, Error, ErrorKind, MAX_KEY_LEN, Result, Snapshot, View};

use super::catalog::{Listing, table_names};
use super::shape::Shape;

/// Of one table. A ruined one has a problem for every row.
const MOST_PROBLEMS: usize = 100;

inventory::submit!(LayerCheck(verify_tables));

fn verify_tables(db: &Database) -> Result<Vec<Error>> {
    let mut problems = Vec::new();
    for name in table_names(db)? {
        let Some(listing) = Listing::find(db, &name)? else { continue };
        let mut found = Vec::new();
        let outcome = verify_table(&listing, &mut found);
        note(outcome, &mut found)?;
        problems.extend(found);
    }
    Ok(problems)
}

fn note(outcome: Result<()>, problems: &mut Vec<Error>) -> Result<()> {
    match outcome {
        // In its own snapshot, a row of a later layout is damage too.
        Err(error) if matches!(error.kind(), ErrorKind::Corrupt | ErrorKind::Schema) => {
            problems.push(error)
        }
        other => other?,
    }
    Ok(())
}

fn verify_table(listing: &Listing, problems: &mut Vec<Error>) -> Result<()> {
    let (snapshot, shape) = loop {
        let Some(shape) = listing.shape()? else { return Ok(()) };
        let snapshot = listing.db().begin_read();
        let (Some(head), Some(seen)) = (listing.head(&snapshot)?, listing.definition(&snapshot)?)
        else {
            return Ok(());
        };
        if (head.rows, head.revision) != (seen.rows, seen.revision) {
            return Err(listing.damaged("it has two revisions"));
        } else if (head.rows, head.revision) == (shape.definition.rows, shape.definition.revision) {
            break (snapshot, shape);
        }
    };
    let mut rows = 0;
    for entry in shape.rows.index.scan(&snapshot) {
        note(verify_row(&shape, &snapshot, &entry?), problems)?;
        rows += 1;
        if problems.len() >= MOST_PROBLEMS {
            return Ok(());
        }
    }
    for (place, secondary) in shape.indexes.iter().enumerate() {
        let index = &secondary.tree.index;
        // If every row has its entry and the counts agree, there is no room for a stray one.
        if problems.is_empty()
            && secondary.ready_since.is_some()
            && index.count(&snapshot, ..)? == rows
        {
            continue;
        }
        for entry in index.scan(&snapshot) {
            note(verify_entry(&shape, &snapshot, place, &entry?), problems)?;
            if problems.len() >= MOST_PROBLEMS {
                return Ok(());
            }
        }
    }
    Ok(())
}

fn verify_row(shape: &Shape, snapshot: &Snapshot, entry: &Entry) -> Result<()> {
    let (key, schema, mut scratch) = (entry.key(), shape.schema(), Vec::new());
    let row = shape.decode(key, entry.value())?;
    for (value, column) in row.iter().zip(schema.columns()) {
        if !(value.is_of(column.data_type) || (value.is_null() && column.is_nullable)) {
            return Err(shape.damaged(
                None,
                key,
                format_args!("{} does not fit `{column}`", value.abridged()),
            ));
        }
    }
    if *shape.key_of(&row, &mut scratch) != *key {
        return Err(shape.damaged(None, key, "the row's columns give another key"));
    }
    for (place, secondary) in
        shape.indexes.iter().enumerate().filter(|it| it.1.ready_since.is_some())
    {
        let (key, value) = secondary.entry(&row, &mut scratch);
        let found = if key.len() <= MAX_KEY_LEN {
            secondary.tree.index.load(snapshot, &key)?
        } else {
            None
        };
        if found.as_deref() != Some(&*value) {
            let (row, state) = (
                schema.show_in(schema.key(), &row),
                if found.is_some() { "wrong" } else { "missing" },
            );
            return Err(shape.damaged(
                Some(place),
                &key,
                format_args!("the entry for the row ({row}) is {state}"),
            ));
        }
    }
    Ok(())
}

fn verify_entry(shape: &Shape, snapshot: &Snapshot, place: usize, entry: &Entry) -> Result<()> {
    let mut scratch = Vec::new();
    let key = shape.row_key(place, [entry.key(), entry.value()], &mut scratch)?;
    let row = shape
        .rows
        .index
        .load(snapshot, &key)?
        .map(|value| shape.decode(&key, &value))
        .transpose()?;
    match row.map(|row| shape.indexes[place].entry(&row, &mut scratch)) {
        Some((key, value)) if (&*key, &*value) == (entry.key(), entry.value()) => Ok(()),
        _ => Err(shape.damaged(Some(place), entry.key(), "no row calls for this entry")),
    }
}
