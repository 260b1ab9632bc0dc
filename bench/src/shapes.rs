//! Entries of other shapes. Each shape has a database of its own, which is loaded, read, and then
//! loses half of its entries.

use std::fs;
use std::time::Instant;

use anyhow::{Context, Result};

use crate::data::{self, KEY_SIZE, VALUE_SIZE};
use crate::digest::Digest;
use crate::engines::{Commit, Engine, Settings};
use crate::operations::{self, batches};
use crate::results::Sample;
use crate::turn::Turn;
use crate::workload::{Work, Workload};

/// As the paths of files, or the ids of tenants, might begin.
const PREFIX: &[u8; 64] = b"https://files.example.org/archive/customers/europe/invoices/by-i";
const PREFIXED_SIZE: usize = PREFIX.len() + KEY_SIZE;
const LARGE_SIZE: usize = 100 << 10;
/// There is one large value for this many of `--entries`.
const ENTRIES_PER_LARGE: u64 = 200;
const LARGE_PER_COMMIT: u64 = 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Form {
    Random,
    Ascending,
    Prefixed,
    Large,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Step {
    Load,
    Get,
    Delete,
}

const fn workload(name: &'static str, form: Form, step: Step) -> Workload {
    Workload::rate(name, Work::Shape(form, step), 1, 1.0)
}

pub(crate) const SHAPE_WORKLOADS: &[Workload] = &[
    workload("delete", Form::Random, Step::Delete),
    workload("ascending-load", Form::Ascending, Step::Load),
    workload("ascending-get", Form::Ascending, Step::Get),
    workload("ascending-delete", Form::Ascending, Step::Delete),
    workload("prefix-load", Form::Prefixed, Step::Load),
    workload("prefix-get", Form::Prefixed, Step::Get),
    workload("prefix-delete", Form::Prefixed, Step::Delete),
    workload("large-load", Form::Large, Step::Load),
    workload("large-get", Form::Large, Step::Get),
    workload("large-delete", Form::Large, Step::Delete),
];

pub(crate) fn run<E: Engine>(turn: &Turn) -> Result<Vec<Sample>> {
    let (mut samples, small) = (Vec::new(), |number| data::entry(number).1);
    for form in [Form::Random, Form::Ascending, Form::Prefixed, Form::Large] {
        let chosen = || {
            turn.workloads.iter().filter_map(move |workload| match workload.work {
                Work::Shape(other, step) if other == form => Some((workload.name, step)),
                _ => None,
            })
        };
        let Some((name, _)) = chosen().next() else { continue };
        let usual = Load { turn, entries: turn.entries, per_commit: 1000 };
        let steps = match form {
            Form::Random => usual.run::<E, KEY_SIZE, VALUE_SIZE>(data::key, small),
            Form::Ascending => usual.run::<E, 8, VALUE_SIZE>(u64::to_be_bytes, small),
            Form::Prefixed => usual.run::<E, PREFIXED_SIZE, VALUE_SIZE>(prefixed, small),
            Form::Large => {
                let entries = turn.entries.div_ceil(ENTRIES_PER_LARGE);
                // Made once, since making 100 KiB takes as long as storing them.
                let template: [u8; LARGE_SIZE] = data::noise(1);
                let large = |number| {
                    let mut value = template;
                    value[..VALUE_SIZE].copy_from_slice(&small(number));
                    value
                };
                Load { turn, entries, per_commit: LARGE_PER_COMMIT }
                    .run::<E, KEY_SIZE, LARGE_SIZE>(data::key, large)
            }
        };
        let steps = steps.context(name)?;
        samples.extend(chosen().map(|(_, step)| steps[step as usize]));
    }
    Ok(samples)
}

fn prefixed(number: u64) -> [u8; PREFIXED_SIZE] {
    let mut key = [0; PREFIXED_SIZE];
    key[..PREFIX.len()].copy_from_slice(PREFIX);
    key[PREFIX.len()..].copy_from_slice(&data::key(number));
    key
}

struct Load<'a> {
    turn: &'a Turn<'a>,
    entries: u64,
    per_commit: u64,
}

impl Load<'_> {
    /// A sample for each [`Step`].
    fn run<E: Engine, const KEY: usize, const VALUE: usize>(
        &self,
        key: impl Fn(u64) -> [u8; KEY] + Copy,
        value: impl Fn(u64) -> [u8; VALUE] + Copy,
    ) -> Result<[Sample; 3]> {
        let Self { turn, entries, per_commit } = *self;
        let (dir, data_size) = (&turn.dir.join("shape"), entries * (KEY + VALUE) as u64);
        let settings =
            Settings { dir, cache_size: turn.cache_size, data_size, commit: Commit::Lazy };
        let commits = |count: u64| {
            (0..count).step_by(per_commit as usize).map(move |it| it..count.min(it + per_commit))
        };
        fs::create_dir(dir)?;

        let (mut engine, start) = (E::open(&settings)?, Instant::now());
        commits(entries)
            .try_for_each(|it| engine.insert_batch(it.map(|it| (key(it), value(it)))))?;
        engine.checkpoint()?;
        let loading = start.elapsed().as_secs_f64();
        engine.settle()?;
        engine.close()?;

        let mut engine = E::open(&settings)?;
        engine.settle()?;
        let load = Sample::rate(entries, loading, Some(operations::scan(&mut engine, 1, entries)?));

        let (reads, mut read, start) =
            (entries.div_ceil(2) * turn.effort, Digest::default(), Instant::now());
        for draws in batches(0..reads) {
            engine.get_each(draws.map(|draw| key(data::pick(draw, entries))), |it| read.add(it))?;
        }
        let get = Sample::rate(reads, start.elapsed().as_secs_f64(), Some(read));

        let (deletes, start) = (entries.div_ceil(2), Instant::now());
        commits(deletes).try_for_each(|it| engine.delete_batch(it.map(|half| key(2 * half))))?;
        engine.checkpoint()?;
        let deleting = start.elapsed().as_secs_f64();
        let left = operations::scan(&mut engine, 1, entries - deletes)?;
        engine.close()?;
        fs::remove_dir_all(dir)?;
        Ok([load, get, Sample::rate(deletes, deleting, Some(left))])
    }
}
