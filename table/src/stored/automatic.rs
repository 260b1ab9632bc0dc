//! Picking the value of an automatic column.
//!
//! The index's counter has the last value given. It is only a good guess: each is locked and looked
//! up before it is used. Once it is past the end of the range, it counts on through it again.

use std::collections::VecDeque;
use std::ops::Bound::Included;
use std::sync::atomic::Ordering::Relaxed;

use tamarack_query::Datum;
use tamarack_txn::internal::{Writing, counter};
use tamarack_txn::{Error, ErrorKind, Key, Result, View};

use super::shape::Shape;
use super::write::check_len;

/// A search for a free value waits for one that is locked once it has met this many.
const MOST_PASSED_OVER: usize = 64;

/// The column's place, and its lowest and highest value.
#[inline]
fn column(shape: &Shape) -> Option<(usize, u64, u64)> {
    let place = shape.schema().key().last()?.column;
    let range = shape.schema().columns()[place].automatic.as_ref()?;
    Some((place, *range.start() as u64, *range.end() as u64))
}

/// Puts a free value in `row`, and returns its key, which is locked.
pub(super) fn claim(writing: &mut Writing<'_>, shape: &Shape, row: &mut [Datum]) -> Result<Key> {
    let (place, low, high) = column(shape).expect("only an automatic column is left to be picked");
    let (rows, counter, mut scratch) = (&shape.rows.index, counter(&shape.rows.index), Vec::new());
    let mut key_with = |value: u64, row: &mut [Datum]| {
        row[place] = Datum::Int(value as i64);
        shape.key_of(row, &mut scratch)
    };
    let mut is_behind = counter.load(Relaxed) < low;
    let start = loop {
        if is_behind && counter.load(Relaxed) < high {
            let highest = highest_between(shape, place, [key_with(low, row), key_with(high, row)])?;
            counter.fetch_max(highest.unwrap_or(low - 1), Relaxed);
        }
        let next = counter.fetch_add(1, Relaxed) + 1;
        let key = key_with(next.min(high), row);
        check_len(shape, None, &key)?;
        if next > high {
            break next - low;
        }
        // It waits, since what locks this key is likely to be a range that has the next ones too.
        writing.lock(rows, &key)?;
        if writing.load(rows, &key)?.is_none() {
            return Ok(key);
        }
        is_behind = true;
    };
    // It walks by itself, since others who count on would make it pass over free values.
    let count = high - low + 1;
    let value_at = |step: u64| low + (start % count + step) % count;
    let (mut steps, mut locked) = (0..count, VecDeque::new());
    loop {
        let unseen = if locked.len() < MOST_PASSED_OVER { steps.next() } else { None };
        let Some(step) = unseen.or_else(|| locked.pop_front()) else { break };
        let key = key_with(value_at(step), row);
        if unseen.is_none() {
            writing.lock(rows, &key)?;
        } else if rows.exists(None, &key)? {
            // Looking first keeps a long search from locking every row that it passes.
            continue;
        } else if !writing.try_lock(rows, &key)? {
            locked.push_back(step);
            continue;
        }
        if writing.load(rows, &key)?.is_none() {
            counter.store(high + 1 + (value_at(step) - low), Relaxed);
            return Ok(key);
        }
    }
    let (table, column) = (shape.schema().name(), &shape.schema().columns()[place].name);
    Err(Error::new(
        ErrorKind::Full,
        format!("table {table:?} has used every {column:?} from {low} to {high}"),
    ))
}

/// Keeps the counter above a value that the caller chose.
#[inline]
pub(super) fn note(shape: &Shape, row: &[Datum]) {
    if let Some((place, low, high)) = column(shape)
        && let Datum::Int(value @ 1..) = row[place]
    {
        let counter = counter(&shape.rows.index);
        // Below the range it has yet to learn of the rows that are there.
        if (low..value as u64).contains(&counter.load(Relaxed)) && value as u64 <= high {
            counter.fetch_max(value as u64, Relaxed);
        }
    }
}

fn highest_between(shape: &Shape, place: usize, [low, high]: [Key; 2]) -> Result<Option<u64>> {
    let rows = &shape.rows.index;
    let highest = match low <= high {
        true => rows.keys(None, (Included(low), Included(high))).next_back(),
        false => rows.keys(None, (Included(high), Included(low))).next(),
    };
    let Some(key) = highest.transpose()? else { return Ok(None) };
    let mut row = vec![Datum::Null; shape.schema().columns().len()];
    shape.rows.key.take(&key, &mut row).map_err(|it| shape.damaged(None, &key, it))?;
    Ok(if let Datum::Int(value) = row[place] { Some(value as u64) } else { None })
}
