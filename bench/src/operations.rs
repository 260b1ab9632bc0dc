//! The timed loops. They are generic over the engine, so no operation is dispatched dynamically.

use std::ops::Range;
use std::sync::Barrier;
use std::time::Instant;
use std::{panic, thread};

use anyhow::{Context, Result, ensure};

use crate::data;
use crate::digest::Digest;
use crate::engines::{Engine, MISSING};

/// Inserts in a transaction of the load, and reads or seeks in a snapshot.
const BATCH: u64 = 1_000;

/// Inserts the entries for `numbers` in batches, then checkpoints.
pub(crate) fn load(engine: &mut impl Engine, numbers: Range<u64>) -> Result<()> {
    batches(numbers).try_for_each(|batch| engine.insert_batch(batch.map(data::entry)))?;
    engine.checkpoint()
}

/// Reads the entry whose number `choose` gives for each draw. All must exist.
pub(crate) fn get(
    engine: &mut impl Engine,
    draws: Range<u64>,
    choose: impl Fn(u64) -> u64,
) -> Result<Digest> {
    let mut digest = Digest::default();
    for batch in batches(draws) {
        engine.get_each(batch.map(|draw| data::key(choose(draw))), |value| digest.add(value))?;
    }
    Ok(digest)
}

/// Reads a random entry for each draw, asking for `at_once` in each call.
pub(crate) fn get_many(
    engine: &mut impl Engine,
    draws: Range<u64>,
    entries: u64,
    at_once: usize,
) -> Result<Digest> {
    let mut digest = Digest::default();
    for batch in batches(draws) {
        let keys: Vec<_> = batch.map(|draw| data::key(data::pick(draw, entries))).collect();
        engine.get_many(&keys, at_once, |value| digest.add(value))?;
    }
    Ok(digest)
}

/// Reads `length` entries from a random key onwards, for each draw.
pub(crate) fn range(
    engine: &mut impl Engine,
    draws: Range<u64>,
    entries: u64,
    length: usize,
) -> Result<Digest> {
    let mut digest = Digest::default();
    for batch in batches(draws) {
        let starts = batch.map(|draw| data::key(data::pick(draw, entries)));
        engine.range_each(starts, length, |key, value| {
            digest.add(key);
            digest.add(value);
        })?;
    }
    Ok(digest)
}

/// Reads everything `passes` times, expecting `entries` entries each time.
pub(crate) fn scan(engine: &mut impl Engine, passes: u64, entries: u64) -> Result<Digest> {
    let mut digest = Digest::default();
    for _ in 0..passes {
        let mut found = 0;
        engine.scan(|key, value| {
            digest.add(key);
            digest.add(value);
            found += 1;
        })?;
        ensure!(found == entries, "a scan found {found} entries where {entries} were stored");
    }
    Ok(digest)
}

/// Inserts the entry for each number in a transaction of its own.
pub(crate) fn insert(engine: &mut impl Engine, mut numbers: Range<u64>) -> Result<()> {
    numbers.try_for_each(|number| {
        let (key, value) = data::entry(number);
        engine.insert_one(&key, &value)
    })
}

/// Moves an amount between two random entries, for each draw.
pub(crate) fn transfer(
    engine: &mut impl Engine,
    mut draws: Range<u64>,
    entries: u64,
) -> Result<()> {
    draws.try_for_each(|draw| {
        let [payer, payee] = data::pick_two(draw, entries).map(data::key);
        credit(engine, [&payer, &payee], [draw.wrapping_neg(), draw])
    })
}

/// Reads entries and adds an amount to each, in one transaction.
pub(crate) fn credit<const N: usize>(
    engine: &mut impl Engine,
    keys: [&[u8]; N],
    amounts: [u64; N],
) -> Result<()> {
    engine.update(keys, |place, old| {
        data::credit(old.context(MISSING)?, amounts[place])
            .context("a value came back with the wrong length")
    })
}

/// Reads back every entry that [`transfer`] changed for `draws`.
pub(crate) fn audit_transfers(
    engine: &mut impl Engine,
    draws: Range<u64>,
    entries: u64,
) -> Result<Digest> {
    let mut digest = get(engine, draws.clone(), |draw| data::pick_two(draw, entries)[0])?;
    digest.merge(get(engine, draws, |draw| data::pick_two(draw, entries)[1])?);
    Ok(digest)
}

/// Runs `work` on a thread for each handle, each with an equal share of `numbers`.
///
/// Returns the seconds from the first start to the last finish, and the results in order.
pub(crate) fn in_parallel<E: Engine, T: Send>(
    handles: &mut [E],
    numbers: &Range<u64>,
    work: impl Fn(&mut E, Range<u64>) -> Result<T> + Sync,
) -> Result<(f64, Vec<T>)> {
    let share = (numbers.end - numbers.start) / handles.len() as u64;
    let barrier = Barrier::new(handles.len());
    let run = |handle: &mut E, first: u64| {
        barrier.wait();
        let start = Instant::now();
        work(handle, first..first + share).map(|result| (start..Instant::now(), result))
    };
    let (spans, results): (Vec<_>, Vec<_>) = thread::scope(|scope| {
        let threads: Vec<_> = (0..)
            .zip(handles)
            .map(|(index, handle)| scope.spawn(move || run(handle, numbers.start + index * share)))
            .collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|cause| panic::resume_unwind(cause)))
            .collect::<Result<_>>()
    })?;
    let whole = spans.into_iter().reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
    let whole = whole.context("a workload needs at least one thread")?;
    Ok(((whole.end - whole.start).as_secs_f64(), results))
}

pub(crate) fn batches(numbers: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    let end = numbers.end;
    numbers.step_by(BATCH as usize).map(move |first| first..end.min(first + BATCH))
}
