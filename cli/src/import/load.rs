//! The second reading: rows go into their tables, all in one commit.

use std::sync::mpsc;
use std::thread;

use anyhow::{Context, Result, anyhow, bail};
use indicatif::ProgressBar;
use tamarack::{
    Column, Database, Datum, Duplicates, ErrorKind, Loaded, Loader, Schema, Tables, Transaction,
};

use super::lakes;
use super::options::{OnConflict, Options};
use super::plan::{FilePlan, Plan};
use super::row::Row;
use super::survey::place_in;
use crate::progress::{self, counted};
use crate::quoting::excerpt;

/// A batch ends at this many bytes of values.
const BATCH_BYTES: usize = 256 << 10;

/// Returns a line about each table.
pub(crate) fn load(db: &Database, plans: &[Plan], options: &Options) -> Result<Vec<String>> {
    let (txn, mut new_tables, mut summaries) = (db.begin(), Vec::new(), Vec::new());
    for plan in plans {
        let (verb, (rows, added)) = match plan.is_append {
            true => ("added", append(&txn, plan, options)?),
            false => {
                let (rows, table) = make(db, plan, options)?;
                new_tables.push(table);
                ("imported", (rows, new_tables[new_tables.len() - 1].rows()))
            }
        };
        let conflicts = match rows.saturating_sub(added) {
            0 => String::new(),
            count if options.on_conflict == OnConflict::Skip => {
                format!(", and skipped {count} whose keys were taken")
            }
            count => format!(", and replaced {count} whose keys came again"),
        };
        summaries.push(format!(
            "{verb} {} {} {}{conflicts}",
            counted(added, "row"),
            if plan.is_append { "to" } else { "into" },
            plan.schema
        ));
    }
    let _progress = progress::spinner("committing");
    Ok(Loaded::publish(new_tables, txn).map(|()| summaries)?)
}

/// Lends each row of each input, with which columns that input has. Returns how many they were.
fn read_inputs(
    plan: &Plan,
    options: &Options,
    mut take: impl FnMut(&[bool], &[Datum]) -> Result<()>,
) -> Result<u64> {
    let (columns, mut rows) = (plan.schema.columns(), 0);
    for file in &plan.files {
        let is_given: Vec<bool> = (0..columns.len()).map(|place| file.has(place)).collect();
        read_rows(file, &plan.schema, options, |values| take(&is_given, values))?;
        rows += file.survey.rows;
    }
    for lake in &plan.lakes {
        let has = |column: &Column| lake.table.schema().column(column.name()).is_some();
        let is_given: Vec<bool> = columns.iter().map(has).collect();
        rows += lakes::read_rows(lake, &plan.schema, |values| take(&is_given, values))?;
    }
    Ok(rows)
}

/// With the number of rows that were read.
fn make(db: &Database, plan: &Plan, options: &Options) -> Result<(u64, Loaded)> {
    let mut loader: Loader = db.load_records(&plan.schema)?.duplicates(match options.on_conflict {
        OnConflict::Fail => Duplicates::Refuse,
        OnConflict::Skip => Duplicates::KeepFirst,
        OnConflict::Replace => Duplicates::KeepLast,
    });
    let rows = read_inputs(plan, options, |_, values| Ok(loader.push_values(values)?))?;
    let progress = progress::spinner("sorting");
    let built = loader.build();
    drop(progress);
    match (built, loader.duplicate_rows()) {
        (Err(error), Some(_)) if plan.files.is_empty() => {
            bail!("a duplicate key: {error}{}", advice(&plan.schema, options))
        }
        (Err(error), Some([first, second])) => {
            let [(first_file, first_line), (file, line)] =
                [locate(plan, first, options)?, locate(plan, second, options)?];
            let other = if first_file == file {
                format!("line {first_line}")
            } else {
                format!("{first_file}, line {first_line}")
            };
            bail!(
                "{file}, line {line}: a duplicate key, as in {other}: {error}{}",
                advice(&plan.schema, options)
            )
        }
        (built, _) => Ok((rows, built?)),
    }
}

/// The file and the line of a row, counted from 1 through all the files.
fn locate<'a>(plan: &'a Plan, mut number: u64, options: &Options) -> Result<(&'a str, u64)> {
    let mut row = Row::default();
    for FilePlan { survey, .. } in &plan.files {
        let mut reader = survey.reader(options, &ProgressBar::hidden())?;
        while reader.next(&mut row)? {
            number -= 1;
            if number == 0 {
                return Ok((&survey.file.name, row.line));
            }
        }
    }
    bail!("a file changed while it was being imported")
}

/// Returns how many rows were read, and by how many the table grew.
fn append(txn: &Transaction, plan: &Plan, options: &Options) -> Result<(u64, u64)> {
    let table = txn.database().find_records(plan.schema.name())?.context("the table has gone")?;
    let explain = |error: tamarack::Error| match error.kind() {
        ErrorKind::AlreadyExists => {
            anyhow!("a duplicate key: {error}{}", advice(&plan.schema, options))
        }
        _ => error.into(),
    };
    let mut added = 0;
    let rows = read_inputs(plan, options, |is_given, values| {
        let mut record = table.new_record();
        for (place, (value, column)) in values.iter().zip(plan.schema.columns()).enumerate() {
            // What is left unset gets its default, or the next automatic value.
            let is_left = if is_given[place] {
                column.is_automatic() && value.is_null()
            } else {
                column.default_datum().is_some() || !column.is_nullable()
            };
            if !is_left {
                record.set_at(place, value.clone())?;
            }
        }
        added += u64::from(match options.on_conflict {
            OnConflict::Fail => table.insert(txn, &record).map(|_| true).map_err(explain)?,
            OnConflict::Skip => table.try_insert(txn, &record)?,
            OnConflict::Replace => table.exchange(txn, &record)?.is_none(),
        });
        Ok(())
    })?;
    Ok((rows, added))
}

fn advice(schema: &Schema, options: &Options) -> &'static str {
    match (schema.primary_key(), options.on_conflict) {
        (Some(_), OnConflict::Fail) if schema.alternate_keys().is_empty() => "; see --on-conflict",
        (Some(_), OnConflict::Fail) => "; if it is the primary key, see --on-conflict",
        _ => "",
    }
}

impl FilePlan {
    fn has(&self, place: usize) -> bool {
        self.columns.iter().flatten().any(|column| column.0 == place)
    }
}

/// Rows that have been read, one after another. Its memory is used again.
#[derive(Default)]
struct Batch {
    values: Vec<Datum>,
    lines: Vec<u64>,
}

/// Lends each row's values, one for each column that is not hidden. Another thread reads ahead.
fn read_rows(
    file: &FilePlan,
    schema: &Schema,
    options: &Options,
    mut take: impl FnMut(&[Datum]) -> Result<()>,
) -> Result<()> {
    let columns: Vec<&Column> =
        schema.columns().iter().filter(|column| !column.is_hidden()).collect();
    let outcome = thread::scope(|scope| {
        let ((send_full, full), (send_empty, empty)) =
            (mpsc::channel::<Batch>(), mpsc::channel::<Batch>());
        (0..3).for_each(|_| _ = send_empty.send(Batch::default()));
        let reading = scope.spawn(|| fill_batches(file, &columns, options, empty, send_full));
        for batch in full {
            for (values, line) in batch.values.chunks(columns.len().max(1)).zip(&batch.lines) {
                take(values).with_context(|| format!("line {line}"))?;
            }
            _ = send_empty.send(batch);
        }
        reading.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    });
    outcome.map_err(|error| place_in(&file.survey.file.name, &error))
}

#[expect(clippy::needless_pass_by_value, reason = "dropping the channels tells the other thread")]
fn fill_batches(
    file: &FilePlan,
    columns: &[&Column],
    options: &Options,
    empty: mpsc::Receiver<Batch>,
    full: mpsc::Sender<Batch>,
) -> Result<()> {
    let mut reader = file.survey.reader(options, &file.survey.file.progress("importing "))?;
    let (mut row, mut rows, mut is_at_end) = (Row::default(), 0, false);
    while let (false, Ok(mut batch)) = (is_at_end, empty.recv()) {
        let mut bytes = 0;
        batch.lines.clear();
        // The memory of long texts would otherwise add up, a place at a time.
        let held = batch
            .values
            .iter()
            .map(|it| if let Datum::Text(text) = it { text.capacity() } else { 0 });
        if held.sum::<usize>() > 8 * BATCH_BYTES {
            batch.values.clear();
        }
        while bytes < BATCH_BYTES && !is_at_end {
            is_at_end = !reader.next(&mut row)?;
            if !is_at_end {
                let start = batch.lines.len() * columns.len();
                batch.values.resize(batch.values.len().max(start + columns.len()), Datum::Null);
                convert(
                    &row,
                    file,
                    columns,
                    options,
                    &mut batch.values[start..start + columns.len()],
                )?;
                batch.lines.push(row.line);
                bytes += row.text.len() + size_of::<Datum>() * (1 + columns.len());
            }
        }
        rows += batch.lines.len() as u64;
        _ = full.send(batch);
    }
    if is_at_end && rows != file.survey.rows {
        bail!("it changed while it was being imported");
    }
    Ok(())
}

fn convert(
    row: &Row,
    file: &FilePlan,
    columns: &[&Column],
    options: &Options,
    values: &mut [Datum],
) -> Result<()> {
    if row.cells.len() != values.len()
        || file.columns.len() != values.len()
        || file.columns.iter().any(Option::is_none)
    {
        values.fill(Datum::Null);
    }
    for cell in &row.cells {
        let Some((place, reading)) =
            file.columns.get(cell.column).context("it changed while it was being imported")?
        else {
            continue;
        };
        let (column, text, value) = (columns[*place], row.text_of(cell), &mut values[*place]);
        let place = || {
            format!(
                "line {}, column {} ({})",
                row.line,
                cell.column + 1,
                excerpt(column.name().as_bytes())
            )
        };
        reading.read(text, cell.mark, options, value).with_context(place)?;
        if value.is_null() && !column.is_nullable() && !column.is_automatic() {
            bail!(
                "{}: {} is null, and this column needs a value",
                place(),
                excerpt(text.as_bytes())
            );
        }
    }
    Ok(())
}
