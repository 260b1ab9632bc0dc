//! What the database keeps about a table, and its bytes.

use tamarack_blockfile::codec::DecodeError;
use tamarack_blockfile::codec::raw::{put_prefixed, put_varint, take_prefixed, take_varint};
use tamarack_query::internal::Direction;
use tamarack_query::{DataType, Datum};

use crate::codec::{Decoded, Field, is_exact_in_key};
use crate::schema::{Column, IndexSpec, KeyPart, Parts, Schema};

/// The first byte of a definition.
pub(super) const FORMAT_VERSION: u8 = 1;

#[derive(Clone, Debug)]
pub(crate) struct Definition {
    /// Rises with each change, from 1.
    pub(crate) revision: u64,
    /// It always has a key.
    pub(crate) schema: Schema,
    /// The id of the index that has the rows.
    pub(crate) rows: u64,
    /// That of the index that had them before it was last rebuilt, and has them for older snapshots.
    pub(crate) earlier_rows: Option<u64>,
    /// A row begins with the place of its layout here. The last is the schema's.
    pub(super) layouts: Vec<Layout>,
    /// One for each of the schema's.
    pub(crate) indexes: Vec<StoredIndex>,
    /// How many indexes have been made for it, which numbers the next.
    pub(super) indexes_made: u64,
}

/// The columns as they once were.
pub(super) type Layout = Vec<LaidColumn>;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct LaidColumn {
    pub(super) data_type: DataType,
    pub(super) is_nullable: bool,
    /// If not, only the key has it.
    pub(super) is_in_value: bool,
    pub(super) origin: Origin,
}

/// Where a row of the layout before gets the column from.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Origin {
    Earlier(usize),
    Added(Datum),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct StoredIndex {
    pub(super) id: u64,
    /// The revision in which it came to have every row. Until then it is being filled.
    pub(crate) ready_since: Option<u64>,
}

/// `origin` is given each column's place.
pub(super) fn layout_of(schema: &Schema, origin: impl Fn(usize) -> Origin) -> Layout {
    let lay = |(place, column): (usize, &Column)| LaidColumn {
        data_type: column.data_type,
        is_nullable: column.is_nullable,
        is_in_value: !is_exact_in_key(column.data_type)
            || schema.key().iter().all(|it| it.column != place),
        origin: origin(place),
    };
    schema.columns().iter().enumerate().map(lay).collect()
}

impl Definition {
    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let (mut out, schema) = (Out(vec![FORMAT_VERSION]), self.schema.parts());
        out.numbers([self.revision, self.rows, self.earlier_rows.unwrap_or(0), self.indexes_made]);
        out.text(&schema.name);
        out.list(&schema.columns, Out::column);
        out.list(&schema.key, Out::key_part);
        out.list(
            &schema.indexes.iter().zip(&self.indexes).collect::<Vec<_>>(),
            |out, (spec, stored)| {
                out.numbers([stored.id, stored.ready_since.unwrap_or(0), spec.is_unique.into()]);
                out.list(&spec.parts, Out::key_part);
            },
        );
        out.list(&self.layouts, |out, layout| out.list(layout, Out::laid_column));
        out.0
    }

    /// `bytes` are those after the format version.
    pub(super) fn from_bytes(bytes: &[u8]) -> Decoded<Self> {
        let mut input = In(bytes);
        let [revision, rows, earlier_rows, indexes_made] = input.numbers()?;
        let (name, columns) = (input.text()?.to_owned(), input.list(In::column)?);
        let key_parts = |input: &mut In<'_>| input.list(|input| input.key_part(columns.len()));
        let key = key_parts(&mut input)?;
        let indexes = input.list(|input| {
            let [id, ready_since, is_unique] = input.numbers()?;
            let stored = StoredIndex { id, ready_since: (ready_since > 0).then_some(ready_since) };
            Ok((IndexSpec { parts: key_parts(input)?, is_unique: is_unique == 1 }, stored))
        })?;
        let (specs, indexes) = indexes.into_iter().unzip();
        let layouts = input.list(|input| input.list(In::laid_column))?;
        let schema = Parts { name, columns, key, indexes: specs, dropped: Vec::new() }.into();
        let definition = Self {
            revision,
            schema,
            rows,
            earlier_rows: (earlier_rows != 0).then_some(earlier_rows),
            layouts,
            indexes,
            indexes_made,
        };
        if input.0.is_empty() && definition.is_coherent() {
            Ok(definition)
        } else {
            Err(DecodeError::OutOfRange)
        }
    }

    fn is_coherent(&self) -> bool {
        let is_traced = |(version, layout): (usize, &Layout)| {
            let earlier = version.checked_sub(1).map_or(&[][..], |it| &self.layouts[it]);
            layout.iter().all(|column| match column.origin {
                Origin::Earlier(place) => {
                    earlier.get(place).is_some_and(|it| it.is_in_value == column.is_in_value)
                }
                Origin::Added(_) => true,
            })
        };
        let is_current = |last: &Layout| {
            last.len() == self.schema.columns().len()
                && *last == layout_of(&self.schema, |it| last[it].origin.clone())
        };
        !self.schema.key().is_empty()
            && self.layouts.last().is_some_and(is_current)
            && self.layouts.iter().enumerate().all(is_traced)
    }
}

fn flags<const COUNT: usize>(flags: [bool; COUNT]) -> u64 {
    flags.iter().rev().fold(0, |bits, &flag| bits * 2 + u64::from(flag))
}

struct Out(Vec<u8>);

impl Out {
    fn numbers<const COUNT: usize>(&mut self, numbers: [u64; COUNT]) {
        numbers.into_iter().for_each(|number| put_varint(&mut self.0, number));
    }

    fn text(&mut self, text: &str) {
        put_prefixed(&mut self.0, text.as_bytes());
    }

    fn list<T>(&mut self, items: &[T], put: impl Fn(&mut Self, &T)) {
        self.numbers([items.len() as u64]);
        items.iter().for_each(|item| put(self, item));
    }

    fn column(&mut self, column: &Column) {
        let Column { name, data_type, is_nullable, is_hidden, automatic, default, .. } = column;
        self.text(name);
        self.text(&data_type.to_string());
        self.numbers([flags([*is_nullable, *is_hidden, automatic.is_some(), default.is_some()])]);
        automatic
            .iter()
            .for_each(|range| self.numbers([*range.start() as u64, *range.end() as u64]));
        default.iter().for_each(|value| Field::value(*data_type, true).put(&mut self.0, value));
    }

    fn key_part(&mut self, part: &KeyPart) {
        self.numbers([
            part.column as u64,
            flags([part.direction.is_descending, part.direction.is_null_low]),
        ]);
    }

    fn laid_column(&mut self, column: &LaidColumn) {
        self.text(&column.data_type.to_string());
        self.numbers([flags([
            column.is_nullable,
            column.is_in_value,
            matches!(column.origin, Origin::Added(_)),
        ])]);
        match &column.origin {
            Origin::Earlier(place) => self.numbers([*place as u64]),
            Origin::Added(value) => Field::value(column.data_type, true).put(&mut self.0, value),
        }
    }
}

struct In<'a>(&'a [u8]);

impl<'a> In<'a> {
    fn numbers<const COUNT: usize>(&mut self) -> Decoded<[u64; COUNT]> {
        let mut numbers = [0; COUNT];
        for number in &mut numbers {
            *number = take_varint(&mut self.0)?;
        }
        Ok(numbers)
    }

    fn flags<const COUNT: usize>(&mut self) -> Decoded<[bool; COUNT]> {
        self.numbers().map(|[bits]| std::array::from_fn(|place| bits >> place & 1 == 1))
    }

    fn text(&mut self) -> Decoded<&'a str> {
        str::from_utf8(take_prefixed(&mut self.0)?).map_err(|_| DecodeError::InvalidUtf8)
    }

    fn data_type(&mut self) -> Decoded<DataType> {
        self.text()?.parse().map_err(|_| DecodeError::InvalidTag)
    }

    fn list<T>(&mut self, take: impl Fn(&mut Self) -> Decoded<T>) -> Decoded<Vec<T>> {
        let [count] = self.numbers()?;
        (0..count).map(|_| take(self)).collect()
    }

    fn column(&mut self) -> Decoded<Column> {
        let column = Column::new(self.text()?, self.data_type()?);
        let [is_nullable, is_hidden, is_automatic, has_default] = self.flags()?;
        let automatic = is_automatic
            .then(|| self.numbers())
            .transpose()?
            .map(|[low, high]| low as i64..=high as i64);
        if automatic.as_ref().is_some_and(|range| *range.start() < 1 || range.is_empty()) {
            return Err(DecodeError::OutOfRange);
        }
        let default = has_default
            .then(|| Field::value(column.data_type, true).take_new(&mut self.0))
            .transpose()?;
        Ok(Column { is_nullable, is_hidden, automatic, default, ..column })
    }

    fn key_part(&mut self, columns: usize) -> Decoded<KeyPart> {
        let ([column], [is_descending, is_null_low]) = (self.numbers()?, self.flags()?);
        let part = KeyPart {
            column: column as usize,
            direction: Direction { is_descending, is_null_low },
        };
        if column < columns as u64 { Ok(part) } else { Err(DecodeError::OutOfRange) }
    }

    fn laid_column(&mut self) -> Decoded<LaidColumn> {
        let (data_type, [is_nullable, is_in_value, is_added]) = (self.data_type()?, self.flags()?);
        let origin = match is_added {
            true => Origin::Added(Field::value(data_type, true).take_new(&mut self.0)?),
            false => Origin::Earlier(self.numbers::<1>()?[0] as usize),
        };
        Ok(LaidColumn { data_type, is_nullable, is_in_value, origin })
    }
}
