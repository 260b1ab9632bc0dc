//! Making a new table from many rows at once.

use std::marker::PhantomData;
use std::{fmt, mem};

use tamarack_query::Datum;
use tamarack_txn::internal::Bulk;
use tamarack_txn::internal::link::{Link, malformed};
use tamarack_txn::{Database, Error, ErrorKind, Result, Sorter};

use super::catalog::Listing;
use super::publish::{Loaded, name_is_taken};
use super::remote_load::RemoteLoader;
use super::shape::Shape;
use super::write::{check_len, taken};
use super::{evolve, fill};
use crate::{Record, RowType, Schema};

/// A row's number follows its key while it is sorted, so that equal keys stay apart and in order.
const NUMBER_LEN: usize = size_of::<u64>();

/// What a [`Loader`] does with rows that have the same primary key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum Duplicates {
    /// It fails with [`AlreadyExists`](ErrorKind::AlreadyExists).
    #[default]
    Refuse,
    /// The one that came first stays.
    KeepFirst,
    /// The one that came last stays.
    KeepLast,
}

/// Makes a new table of any size, several times faster than inserts would.
///
/// Rows may come in any order, and are sorted unless they come in that of the primary key. They are
/// written once, in full pages, and are not logged. The table appears whole, with one commit;
/// until then, dropping the loader or a crash leaves no table. After an error, other than for a
/// value that its column does not take, it refuses to go on.
///
/// ```
/// # use tamarack_table::{Row, Tables};
/// # #[derive(Row)] #[row(primary_key = "id", index = "price")] struct Item { id: i64, price: i32 }
/// # let db = tamarack_txn::Database::open(tamarack_txn::Config::in_memory())?;
/// let mut loader = db.load_table::<Item>()?;
/// for id in [3, 1, 2] {
///     loader.push(&Item { id, price: 5 })?;
/// }
/// loader.finish()?;
/// assert_eq!(db.open_table::<Item>()?.scan(None)?.count(), 3);
/// # Ok::<(), tamarack_txn::Error>(())
/// ```
#[must_use = "a loader makes no table unless it is finished"]
pub struct Loader<R = Record> {
    db: Database,
    /// Its indexes are empty stand-ins.
    shape: Shape,
    pub(super) duplicates: Duplicates,
    /// A client's only checks the rows, and hands them to this.
    remote: Option<RemoteLoader>,
    /// The rows so far, for as long as they come in order; and else all of them.
    in_order: Option<Bulk>,
    disordered: Sorter,
    /// The entries of each index.
    entries: Vec<Sorter>,
    /// It has built its table, or failed half-way through a step.
    is_spent: bool,
    pushed: u64,
    kept: u64,
    highest_automatic: i64,
    clash: Option<[u64; 2]>,
    last_key: Vec<u8>,
    row: Vec<Datum>,
    bytes: Vec<u8>,
    row_type: PhantomData<fn(R)>,
}

impl<R: RowType> Loader<R> {
    pub(crate) fn new(db: &Database, declared: &Schema) -> Result<Self> {
        let schema = evolve::storable(declared)?;
        if super::Stored::find(db, schema.name())?.is_some() {
            return Err(name_is_taken(schema.name()));
        }
        // What a crash has left of an earlier load would take the room that this one needs.
        let listing = Listing::open(db, schema.name())?;
        if listing.has_indexes()? {
            evolve::tidy(&listing).and_then(|()| db.reclaim())?;
        }
        let stand_in = db.new_temporary_index()?;
        let definition = evolve::first_definition(&schema, None, |_| Ok(stand_in.id()))?;
        let shape = Shape::new(db, definition)?.expect("the stand-in is still there");
        let sorter = || db.new_sorter().memory(db.sort_memory() / (1 + shape.indexes.len()));
        Ok(Self {
            db: db.clone(),
            duplicates: Duplicates::default(),
            in_order: (!db.is_remote()).then(|| Bulk::new(db)),
            remote: Link::of(db).map(|link| RemoteLoader::new(link, declared)).transpose()?,
            disordered: sorter(),
            entries: shape.indexes.iter().map(|_| sorter()).collect(),
            is_spent: false,
            pushed: 0,
            kept: 0,
            highest_automatic: 0,
            clash: None,
            last_key: Vec::new(),
            row: vec![Datum::Null; schema.columns().len()],
            bytes: Vec::new(),
            shape,
            row_type: PhantomData,
        })
    }

    /// Sets what becomes of rows with the same primary key. The same alternate key is always refused.
    pub fn duplicates(self, duplicates: Duplicates) -> Self {
        Self { duplicates, ..self }
    }

    /// Adds a row, which must be as [`insert`](crate::Table::insert) takes it. Automatic keys
    /// only rise: at the end of their range it fails, where `insert` would look for a gap.
    pub fn push(&mut self, row: &R) -> Result<()> {
        let schema = self.shape.schema();
        for ((value, cell), column) in
            self.row.iter_mut().zip(row.cells(schema)?).zip(schema.columns())
        {
            let cell = cell
                .or_else(|| column.default.clone())
                .or(column.is_automatic().then_some(Datum::Int(0)));
            *value = column.admit(cell.ok_or_else(|| column.refusal("is unset"))?)?;
        }
        self.push_row()
    }

    /// Adds a row that has one value for each column that is not hidden, in order.
    pub fn push_values(&mut self, values: &[Datum]) -> Result<()> {
        let columns = self.shape.schema().columns();
        let shown = columns.len() - usize::from(self.shape.schema().has_hidden_key());
        if values.len() != shown {
            return Err(Error::new(
                ErrorKind::InvalidArgument,
                format!("a row of {} values for {shown} columns", values.len()),
            ));
        }
        self.row[shown..].fill(Datum::Int(0));
        for ((kept, value), column) in self.row.iter_mut().zip(values).zip(columns) {
            if value.is_of(column.data_type) {
                kept.set(value)
            } else {
                *kept = column.admit(value.clone())?
            }
        }
        self.push_row()
    }

    /// With any hidden key.
    pub(super) fn push_whole(&mut self, row: Vec<Datum>) -> Result<()> {
        let columns = self.shape.schema().columns();
        if row.len() != columns.len() {
            return Err(malformed("a row has a wrong number of columns"));
        }
        self.row = columns
            .iter()
            .zip(row)
            .map(|(column, value)| column.admit(value))
            .collect::<Result<_>>()?;
        self.push_row()
    }

    fn spend(&mut self) -> Result<()> {
        match mem::replace(&mut self.is_spent, true) {
            true => Err(Error::new(
                ErrorKind::InvalidState,
                "the loader has failed, or has built its table already",
            )),
            false => Ok(()),
        }
    }

    fn push_row(&mut self) -> Result<()> {
        self.spend()?;
        if let Some(remote) = &mut self.remote {
            return remote
                .push(&self.row)
                .map(|()| (self.is_spent, self.pushed) = (false, self.pushed + 1));
        }
        self.fill_automatic()?;
        self.pushed += 1;
        let (mut bytes, row) = (mem::take(&mut self.bytes), mem::take(&mut self.row));
        let outcome = self.add(&row, &mut bytes);
        (self.bytes, self.row, self.is_spent) = (bytes, row, outcome.is_err());
        outcome
    }

    fn add(&mut self, row: &[Datum], bytes: &mut Vec<u8>) -> Result<()> {
        bytes.clear();
        self.shape.rows.key.put(bytes, row);
        let key_len = bytes.len();
        check_len(&self.shape, None, bytes)?;
        bytes.extend(self.pushed.to_be_bytes());
        self.shape.put_value(bytes, row);
        let (numbered, value) = bytes.split_at(key_len + NUMBER_LEN);
        let key = &numbered[..key_len];
        if let Some(in_order) = self.in_order.take_if(|_| self.pushed > 1 && *key <= *self.last_key)
        {
            self.entries.iter().for_each(Sorter::reset);
            self.kept = 0;
            for (entry, number) in in_order.finish_temporary()?.scan(None).zip(1_u64..) {
                let entry = entry?;
                self.disordered
                    .add([entry.key(), &number.to_be_bytes()].concat(), entry.value())?;
            }
        }
        let Some(in_order) = &mut self.in_order else {
            return self.disordered.add(numbered, value);
        };
        in_order.push(key, value)?;
        key.clone_into(&mut self.last_key);
        self.keep(row, self.pushed, bytes)
    }

    fn fill_automatic(&mut self) -> Result<()> {
        let schema = self.shape.schema();
        let place = schema.key()[schema.key().len() - 1].column;
        let (Some(range), Datum::Int(value)) =
            (&schema.columns()[place].automatic, &mut self.row[place])
        else {
            return Ok(());
        };
        if *value == 0 && self.highest_automatic == *range.end() {
            return Err(Error::new(
                ErrorKind::Full,
                format!("the rows have used every {:?}", schema.columns()[place].name),
            ));
        } else if *value == 0 {
            *value = (self.highest_automatic + 1).max(*range.start());
        }
        self.highest_automatic =
            self.highest_automatic.max(if range.contains(value) { *value } else { 0 });
        Ok(())
    }

    /// Makes the index entries of a row that stays.
    fn keep(&mut self, row: &[Datum], number: u64, scratch: &mut Vec<u8>) -> Result<()> {
        self.kept += 1;
        for (place, (secondary, sorter)) in self.shape.indexes.iter().zip(&self.entries).enumerate()
        {
            let (key, value) = secondary.entry(row, scratch);
            check_len(&self.shape, Some(place), &key)?;
            scratch.truncate(key.len());
            scratch.extend(number.to_be_bytes());
            sorter.add(&scratch, value)?;
        }
        Ok(())
    }

    /// Builds the table and makes it appear. Returns how many rows it has.
    pub fn finish(mut self) -> Result<u64> {
        let loaded = self.build()?;
        let rows = loaded.rows();
        Loaded::publish([loaded], self.db.begin()).map(|()| rows)
    }

    /// Does all the work but the commit, so that several tables can appear together.
    pub fn build(&mut self) -> Result<Loaded> {
        self.spend()?;
        if let Some(remote) = &mut self.remote {
            let (table, rows) = remote.build(self.duplicates, &mut self.clash)?;
            let (db, definition) = (self.db.clone(), self.shape.definition.clone());
            return Ok(Loaded { db, definition, trees: Vec::new(), remote: Some(table), rows });
        }
        let rows = match self.in_order.take() {
            Some(rows) => rows,
            None => self.sort_rows()?,
        };
        let mut trees = vec![rows.finish()?];
        for place in 0..self.entries.len() {
            trees.push(self.build_index(place)?.finish()?);
        }
        let definition = self.shape.definition.clone();
        Ok(Loaded {
            db: self.db.clone(),
            definition,
            trees,
            remote: None,
            rows: mem::take(&mut self.kept),
        })
    }

    /// After a refusal for a duplicate key: which two rows have it, counted from 1 as they were pushed.
    pub fn duplicate_rows(&self) -> Option<[u64; 2]> {
        self.clash
    }

    fn sort_rows(&mut self) -> Result<Bulk> {
        let (mut sorted, mut rows, mut scratch) =
            (self.disordered.finish_scan()?, Bulk::new(&self.db), Vec::new());
        let mut held = Held::default();
        loop {
            let next = sorted.next_parts()?.map(Held::parts);
            match (next, self.duplicates) {
                (Some((key, number, value)), duplicates) if held.has(key) => match duplicates {
                    Duplicates::KeepFirst => continue,
                    Duplicates::KeepLast => {}
                    Duplicates::Refuse => {
                        self.clash = Some([held.number, number]);
                        return Err(taken(
                            self.shape.schema(),
                            self.shape.schema().key(),
                            &self.shape.decode(key, value)?,
                        ));
                    }
                },
                _ if held.number > 0 => {
                    rows.push(&held.key, &held.value)?;
                    let row = if self.entries.is_empty() {
                        Vec::new()
                    } else {
                        self.shape.decode(&held.key, &held.value)?
                    };
                    self.keep(&row, held.number, &mut scratch)?;
                }
                _ => {}
            }
            let Some(next) = next else { return Ok(rows) };
            held.set(next);
        }
    }

    fn build_index(&mut self, place: usize) -> Result<Bulk> {
        let (mut sorted, mut index, mut held) =
            (self.entries[place].finish_scan()?, Bulk::new(&self.db), Held::default());
        while let Some((key, number, value)) = sorted.next_parts()?.map(Held::parts) {
            if held.has(key) {
                let (secondary, mut rows) =
                    (&self.shape.indexes[place], [self.row.clone(), self.row.clone()]);
                for (row, value) in rows.iter_mut().zip([&held.value[..], value]) {
                    secondary
                        .tree
                        .key
                        .take(key, row)
                        .and_then(|_| secondary.tree.value.take(value, row))?;
                }
                self.clash = Some([held.number, number]);
                return Err(fill::clash(
                    self.shape.schema(),
                    &secondary.spec,
                    [&rows[0], &rows[1]],
                ));
            }
            index.push(key, value)?;
            held.set((key, number, value));
        }
        Ok(index)
    }
}

/// The entry before the one in hand.
#[derive(Default)]
struct Held {
    key: Vec<u8>,
    /// 0 while there is none.
    number: u64,
    value: Vec<u8>,
}

impl Held {
    fn parts<'a>((numbered, value): (&'a [u8], &'a [u8])) -> (&'a [u8], u64, &'a [u8]) {
        let (key, number) = numbered.split_last_chunk().expect("every key was numbered");
        (key, u64::from_be_bytes(*number), value)
    }

    fn has(&self, key: &[u8]) -> bool {
        self.number > 0 && self.key == key
    }

    fn set(&mut self, (key, number, value): (&[u8], u64, &[u8])) {
        key.clone_into(&mut self.key);
        value.clone_into(&mut self.value);
        self.number = number;
    }
}

impl<R> fmt::Debug for Loader<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Loader")
            .field("schema", self.shape.schema())
            .field("pushed", &self.pushed)
            .finish()
    }
}
