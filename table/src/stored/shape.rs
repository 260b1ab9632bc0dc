//! A definition made ready for use: its indexes open, and the form of each entry worked out.

use smallvec::SmallVec;
use tamarack_blockfile::codec::DecodeError;
use tamarack_blockfile::codec::raw::{put_varint, take_varint};
use tamarack_query::Datum;
use tamarack_txn::{Database, Error, ErrorKind, Index, Key, Result};

use super::definition::{Definition, StoredIndex};
use super::upgrade::Upgrade;
use crate::codec::{Decoded, Field, Fields, is_exact_in_key};
use crate::schema::{IndexSpec, KeyPart, Schema};

#[derive(Debug)]
pub(crate) struct Shape {
    pub(crate) definition: Definition,
    /// Its values begin with the number of a layout.
    pub(crate) rows: Tree,
    pub(crate) indexes: Vec<Secondary>,
    /// One for each layout but the last.
    upgrades: Vec<Upgrade>,
}

/// An index, and which columns are in its keys and values.
#[derive(Debug)]
pub(crate) struct Tree {
    pub(crate) index: Index,
    pub(crate) key: Fields,
    pub(crate) value: Fields,
}

/// A secondary index or an alternate key.
///
/// A secondary index's key ends with what it lacks of the primary key. An alternate key has that at
/// the start of its value; if one of its columns is null, it has it in the key too.
#[derive(Debug)]
pub(crate) struct Secondary {
    pub(crate) tree: Tree,
    pub(crate) spec: IndexSpec,
    pub(crate) ready_since: Option<u64>,
    /// How many fields at the start of the value are of the primary key.
    key_in_value: usize,
    /// For each column of the primary key, its place among the key's fields and then the value's.
    primary_places: Vec<usize>,
}

fn key_fields<'a>(schema: &Schema, parts: impl IntoIterator<Item = &'a KeyPart>) -> Fields {
    let field = |part: &KeyPart| {
        let column = &schema.columns()[part.column];
        (part.column, Field::key(column.data_type, column.is_nullable, part.direction))
    };
    Fields(parts.into_iter().map(field).collect())
}

fn value_field(schema: &Schema, place: usize) -> (usize, Field) {
    (place, Field::value(schema.columns()[place].data_type, schema.columns()[place].is_nullable))
}

/// The forms of an index's keys and values, and how many of the latter's fields are key fields.
pub(super) fn entry_fields(schema: &Schema, spec: &IndexSpec) -> (Fields, Fields, usize) {
    let place_of = |part: &KeyPart| spec.parts.iter().position(|it| it.column == part.column);
    let missing = || schema.key().iter().filter(|part| place_of(part).is_none());
    let (key, mut value, carried) =
        match schema.key().iter().map(place_of).collect::<Option<Vec<usize>>>() {
            _ if spec.is_unique => {
                (key_fields(schema, &spec.parts), key_fields(schema, missing()), &[][..])
            }
            Some(places) => {
                let (sorted, carried) =
                    spec.parts.split_at(places.into_iter().max().map_or(0, |last| last + 1));
                (key_fields(schema, sorted), Fields::default(), carried)
            }
            None => {
                (key_fields(schema, spec.parts.iter().chain(missing())), Fields::default(), &[][..])
            }
        };
    let (key_in_value, keyed) = (value.0.len(), key.0.iter().chain(&value.0));
    let inexact: Vec<usize> =
        keyed.filter(|it| !is_exact_in_key(it.1.data_type)).map(|it| it.0).collect();
    value.0.extend(
        inexact
            .into_iter()
            .chain(carried.iter().map(|it| it.column))
            .map(|it| value_field(schema, it)),
    );
    (key, value, key_in_value)
}

impl Shape {
    /// `None` if an index has been deleted.
    pub(super) fn new(db: &Database, definition: Definition) -> Result<Option<Self>> {
        let Definition { schema, layouts, .. } = &definition;
        let Some(index) = db.index_by_id(definition.rows)? else { return Ok(None) };
        let in_value =
            layouts.last().into_iter().flatten().enumerate().filter(|it| it.1.is_in_value);
        let value = Fields(in_value.map(|it| value_field(schema, it.0)).collect());
        let rows = Tree { index, key: key_fields(schema, schema.key()), value };
        let mut indexes = Vec::new();
        for (spec, &StoredIndex { id, ready_since }) in
            schema.parts().indexes.iter().zip(&definition.indexes)
        {
            let Some(index) = db.index_by_id(id)? else { return Ok(None) };
            let (key, value, key_in_value) = entry_fields(schema, spec);
            let place =
                |it: &KeyPart| key.0.iter().chain(&value.0).position(|field| field.0 == it.column);
            let primary_places = schema.key().iter().filter_map(place).collect();
            let tree = Tree { index, key, value };
            indexes.push(Secondary {
                tree,
                spec: spec.clone(),
                ready_since,
                key_in_value,
                primary_places,
            });
        }
        let upgrades = (1..layouts.len()).map(|next| Upgrade::new(&layouts[next - 1..])).collect();
        Ok(Some(Self { definition, rows, indexes, upgrades }))
    }

    #[inline]
    pub(crate) fn schema(&self) -> &Schema {
        &self.definition.schema
    }

    /// The rows for `None`.
    #[inline]
    pub(crate) fn tree(&self, index: Option<usize>) -> &Tree {
        index.map_or(&self.rows, |index| &self.indexes[index].tree)
    }

    /// `values` are those of the primary key, in its order.
    #[inline]
    pub(crate) fn key(&self, values: &[Datum], scratch: &mut Vec<u8>) -> Key {
        scratch.clear();
        self.rows
            .key
            .0
            .iter()
            .zip(values)
            .for_each(|((_, field), value)| field.put(scratch, value));
        scratch[..].into()
    }

    #[inline]
    pub(crate) fn key_of(&self, row: &[Datum], scratch: &mut Vec<u8>) -> Key {
        scratch.clear();
        self.rows.key.put(scratch, row);
        scratch[..].into()
    }

    #[inline]
    pub(super) fn put_value(&self, out: &mut Vec<u8>, row: &[Datum]) {
        put_varint(out, self.upgrades.len() as u64);
        self.rows.value.put(out, row);
    }

    /// What the values of the present layout begin with, if that is one byte.
    #[inline]
    pub(crate) fn layout_byte(&self) -> Option<u8> {
        u8::try_from(self.upgrades.len()).ok().filter(|&layout| layout < 0x80)
    }

    /// A row's value as the fields of the present layout.
    #[inline(always)]
    pub(crate) fn fields_of<'a>(
        &self,
        key: &[u8],
        value: &'a [u8],
        scratch: &'a mut Vec<u8>,
    ) -> Result<&'a [u8]> {
        match value.split_first() {
            Some((&first, fields)) if Some(first) == self.layout_byte() => Ok(fields),
            _ => self.upgraded(key, value, scratch),
        }
    }

    #[inline(never)]
    fn upgraded<'a>(
        &self,
        key: &[u8],
        mut value: &'a [u8],
        scratch: &'a mut Vec<u8>,
    ) -> Result<&'a [u8]> {
        let layout = take_varint(&mut value).map_err(|it| self.damaged(None, key, it))?;
        match self.upgrades.get(layout as usize) {
            Some(upgrade) => {
                upgrade.apply(value, scratch).map_err(|it| self.damaged(None, key, it))?
            }
            None if layout == self.upgrades.len() as u64 => return Ok(value),
            None => return Err(self.outdated()),
        }
        Ok(scratch)
    }

    pub(crate) fn decode(&self, key: &[u8], value: &[u8]) -> Result<Vec<Datum>> {
        let (mut row, mut scratch) = (Vec::new(), Vec::new());
        row.resize_with(self.schema().columns().len(), Datum::default);
        let fields = self.fields_of(key, value, &mut scratch)?;
        match self
            .rows
            .key
            .take(key, &mut row)
            .and_then(|rest| Ok((rest, self.rows.value.take(fields, &mut row)?)))
        {
            Ok(([], [])) => Ok(row),
            other => {
                Err(self.damaged(None, key, other.err().unwrap_or(DecodeError::TrailingBytes)))
            }
        }
    }

    /// A row that has only the columns of its primary key.
    #[cfg(feature = "reader")]
    pub(crate) fn decode_key(&self, key: &[u8]) -> Result<Vec<Datum>> {
        let mut row = vec![Datum::default(); self.schema().columns().len()];
        self.rows.key.take(key, &mut row).map_err(|it| self.damaged(None, key, it))?;
        Ok(row)
    }

    /// The key of the row that an index's entry stands for.
    #[inline]
    pub(crate) fn row_key(
        &self,
        index: usize,
        entry: [&[u8]; 2],
        scratch: &mut Vec<u8>,
    ) -> Result<Key> {
        let made = self.indexes[index].put_row_key(&self.rows.key, entry, scratch);
        made.map(|()| scratch[..].into()).map_err(|it| self.damaged(Some(index), entry[0], it))
    }

    /// Such as `index (shelf)`.
    pub(crate) fn describe(&self, index: Option<usize>) -> String {
        let (kind, parts) = match index.map(|index| &self.indexes[index].spec) {
            None => ("primary key", self.schema().key()),
            Some(spec) => (if spec.is_unique { "alternate key" } else { "index" }, &spec.parts[..]),
        };
        format!("{kind} ({})", self.schema().spell(parts))
    }

    #[cold]
    pub(crate) fn damaged(
        &self,
        index: Option<usize>,
        key: &[u8],
        detail: impl std::fmt::Display,
    ) -> Error {
        let (place, key) = (self.describe(index), Key::from(&key[..key.len().min(64)]));
        Error::corrupt(
            format_args!("table {:?}", self.schema().name()),
            format_args!("at {key:?} in its {place}: {detail}"),
        )
    }

    #[cold]
    pub(super) fn outdated(&self) -> Error {
        let message = format!(
            "the columns of table {:?} have changed since it was opened; open it again",
            self.schema().name()
        );
        Error::new(ErrorKind::Schema, message)
    }
}

impl Secondary {
    /// The key and the value that `row` calls for.
    #[inline]
    pub(crate) fn entry(&self, row: &[Datum], scratch: &mut Vec<u8>) -> (Key, Key) {
        scratch.clear();
        self.tree.key.put(scratch, row);
        if self.spec.is_unique && !self.must_be_unique(row) {
            self.tree.value.0[..self.key_in_value]
                .iter()
                .for_each(|(place, field)| field.put(scratch, &row[*place]));
        }
        let key_len = scratch.len();
        self.tree.value.put(scratch, row);
        (scratch[..key_len].into(), scratch[key_len..].into())
    }

    pub(super) fn must_be_unique(&self, row: &[Datum]) -> bool {
        self.spec.is_unique && self.spec.parts.iter().all(|part| !row[part.column].is_null())
    }

    #[inline]
    fn put_row_key(
        &self,
        primary: &Fields,
        [mut key, mut value]: [&[u8]; 2],
        out: &mut Vec<u8>,
    ) -> Decoded {
        let mut cut: SmallVec<[(Field, &[u8]); 6]> = SmallVec::new();
        for (_, field) in &self.tree.key.0 {
            cut.push((*field, field.skip(&mut key)?));
        }
        for (_, field) in &self.tree.value.0[..self.key_in_value] {
            cut.push((*field, field.skip(&mut value)?));
        }
        out.clear();
        for (&place, (_, wanted)) in self.primary_places.iter().zip(&primary.0) {
            match cut[place] {
                (field, bytes) if field.direction == wanted.direction => {
                    out.extend_from_slice(bytes)
                }
                (field, mut bytes) => wanted.put(out, &field.take_new(&mut bytes)?),
            }
        }
        Ok(())
    }
}
