//! A scan's filter, and testing rows against it.

use std::fmt;

use delta_kernel::arrow::array::{BooleanArray, RecordBatch};
use tamarack_base::{Error, ErrorKind, Result};
use tamarack_query::internal::{Arguments, Binding, Env, Expr, Field, Parsed, Select, Slots};
use tamarack_table::{Column, Datum, Schema};

use crate::values::value_at;

/// The terms that must all be true. Their slots are the places of the table's columns.
pub(super) fn compile(table: &Schema, text: &str, values: &[Datum]) -> Result<(Vec<Expr>, Slots)> {
    let (parsed, mut slots) = (Parsed::new(text)?, Slots::default());
    let bind = |it: &Column| {
        let slot = slots.add(Field::new(it.name(), it.data_type(), it.is_nullable()));
        Binding::new(it.name(), slot, false)
    };
    let inputs: Vec<Binding> = table.columns().iter().map(bind).collect();
    let select = Select::new(&parsed, &inputs, &mut slots, Arguments::Values(values))?;
    if text.trim_start().starts_with('{') || slots.len() > inputs.len() {
        let message = "a scan's filter cannot list, compute or group columns; \
            use `columns`, or query `DeltaTable::table`";
        return Err(Error::query(message, 0..text.len()));
    }
    Ok((select.source_filter.into_iter().chain(select.row_filter).collect(), slots))
}

/// The terms of a scan's filter that the choice of files does not settle.
///
/// `Display` shows them for people to read.
#[derive(Clone, Debug)]
pub struct RemainingFilter {
    table: Schema,
    terms: Vec<Expr>,
    places: Vec<usize>,
    shown: String,
}

impl RemainingFilter {
    pub(super) fn new(table: &Schema, terms: Vec<Expr>, slots: &Slots) -> Option<Self> {
        let shown = match &terms[..] {
            [] => return None,
            [only] => only.show(slots),
            _ => terms.iter().map(|it| it.show_term(slots)).collect::<Vec<String>>().join(" && "),
        };
        let is_read = |&place: &usize| terms.iter().any(|term| term.reads(|slot| slot == place));
        let places = (0..table.columns().len()).filter(is_read).collect();
        Some(Self { table: table.clone(), terms, places, shown })
    }

    pub(super) fn terms(&self) -> &[Expr] {
        &self.terms
    }

    pub(super) fn places(&self) -> impl Iterator<Item = usize> {
        self.places.iter().copied()
    }

    /// The names of the columns that it reads.
    pub fn columns(&self) -> impl Iterator<Item = &str> {
        self.places().map(|place| self.table.columns()[place].name())
    }

    /// For each row of a batch that has those columns, whether it passes.
    pub fn evaluate(&self, batch: &RecordBatch) -> Result<BooleanArray> {
        let mut inputs = Vec::new();
        for (place, name) in self.places().zip(self.columns()) {
            let Some(array) = batch.column_by_name(name) else {
                let message =
                    format!("the filter needs the column {name:?}, which the batch lacks");
                return Err(Error::new(ErrorKind::InvalidArgument, message));
            };
            inputs.push((place, array));
        }
        let mut slots = vec![Datum::Null; self.table.columns().len()];
        let passes = (0..batch.num_rows()).map(|row| {
            for &(place, array) in &inputs {
                slots[place] = value_at(array, row, &self.table.columns()[place])?;
            }
            Expr::all_true(&self.terms, Env { slots: &slots, arguments: &[] })
        });
        passes.collect::<Result<Vec<bool>>>().map(BooleanArray::from)
    }
}

impl fmt::Display for RemainingFilter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown)
    }
}
