//! Testing entries and rows against a scan's qualifier, and decoding the columns that it lists.

use std::sync::Arc;

use tamarack_query::Datum;
use tamarack_query::internal::{Arguments, Env, Expr, Parsed};
use tamarack_txn::{Error, ErrorKind, Key, Result};

use super::builder::Settings;
use crate::plan::Condition;
use crate::relations::RowFilter;
use crate::run::{ByteTest, Reader};
use crate::stored::Shape;

/// The ways to read a key and a value.
#[derive(Clone, Copy)]
pub(super) enum Pass {
    /// An entry of the scanned index, with as much of the qualifier as that can answer.
    Entry,
    Row,
    /// A row, whatever the qualifier says.
    AnyRow,
}

pub(super) struct Decoder {
    pub(super) shape: Arc<Shape>,
    /// `None` is the primary key.
    pub(super) index: Option<usize>,
    /// Whether an entry has every column that is listed or tested.
    pub(super) is_covered: bool,
    is_listed: Vec<bool>,
    /// One for each [`Pass`].
    readers: Vec<(Reader, Vec<ByteTest>)>,
    /// The listed columns of the last row that passed.
    values: Vec<Datum>,
    scratch: Vec<u8>,
}

impl Decoder {
    pub(super) fn new(
        shape: Arc<Shape>,
        index: Option<usize>,
        settings: &Settings,
    ) -> Result<Self> {
        let (schema, tree) = (shape.schema(), shape.tree(index));
        let (query, all) = (Parsed::new(&settings.qualifier)?, 0..schema.columns().len());
        let RowFilter { select, slots } =
            RowFilter::new(schema, &query, Arguments::Values(&settings.arguments))?;
        select.check_ungrouped(&query)?;
        if settings.qualifier.trim_start().starts_with('{') || !select.row_columns.is_empty() {
            let message = "a qualifier is only a filter, with no braces and no new columns";
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        let mut is_listed = vec![settings.columns.is_none(); all.len()];
        for name in settings.columns.iter().flatten() {
            is_listed[schema.place(name)?] = true;
        }
        let listed: Vec<usize> = all.clone().filter(|&place| is_listed[place]).collect();
        let terms: Vec<&Expr> = select.source_filter.iter().collect();
        let mut early = terms.clone();
        early.retain(|term| !term.reads(|slot| !Reader::has(tree, slot)));
        let is_covered =
            early.len() == terms.len() && listed.iter().all(|&place| Reader::has(tree, place));

        let passes = [
            (tree, &early[..], if is_covered { &listed[..] } else { &[] }),
            (&shape.rows, &terms[..], &listed[..]),
            (&shape.rows, &[][..], &listed[..]),
        ];
        let (values, mut readers) = (vec![Datum::Null; slots.len()], Vec::new());
        for (tree, terms, needed) in passes {
            let terms = terms.iter().map(|&it| (it, Condition::of(it, &all, &slots))).collect();
            let (reader, mut tests) = (Reader::new(tree, &all, terms, needed), Vec::new());
            reader.prepare(Env { slots: &values, arguments: &[] }, &mut tests)?;
            readers.push((reader, tests));
        }
        Ok(Self { shape, index, is_covered, is_listed, readers, values, scratch: Vec::new() })
    }

    /// Returns whether it passes.
    #[inline]
    pub(super) fn read(&mut self, pass: Pass, key: &[u8], value: &[u8]) -> Result<bool> {
        let Self { shape, values, scratch, .. } = self;
        let (reader, tests) = &self.readers[pass as usize];
        let index = self.index.filter(|_| matches!(pass, Pass::Entry));
        let fields = if index.is_none() { shape.fields_of(key, value, scratch)? } else { value };
        reader.read([key, fields], tests, (values, &[]), |it| shape.damaged(index, key, it))
    }

    /// The key of the row that an entry stands for.
    pub(super) fn row_key(&mut self, key: &[u8], value: &[u8]) -> Result<Key> {
        match self.index {
            Some(index) => self.shape.row_key(index, [key, value], &mut self.scratch),
            None => Ok(key.into()),
        }
    }

    /// The key that a row has in the scanned index.
    pub(super) fn entry_key(&mut self, key: &Key, value: &[u8]) -> Result<Key> {
        let Some(index) = self.index else { return Ok(key.clone()) };
        Ok(self.shape.indexes[index].entry(&self.shape.decode(key, value)?, &mut self.scratch).0)
    }

    /// The values of a primary key.
    pub(super) fn key_values(&self, key: &Key) -> Result<Vec<Datum>> {
        let (shape, mut row) = (&self.shape, vec![Datum::Null; self.is_listed.len()]);
        shape.rows.key.take(key, &mut row).map_err(|it| shape.damaged(None, key, it))?;
        Ok(shape.schema().key_of(&row))
    }

    pub(super) fn is_listed(&self, place: usize) -> bool {
        self.is_listed[place]
    }

    /// A column of the last row that passed, if it is listed.
    pub(super) fn cell(&self, place: usize) -> Option<Datum> {
        self.is_listed[place].then(|| self.values[place].clone())
    }
}
