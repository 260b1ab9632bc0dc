//! The language's filters, for rows from anywhere.

use tamarack_base::{Error, ErrorKind, Result};

use crate::check::{Arguments, Binding, Field, Select, Slots};
use crate::syntax::Parsed;
use crate::{DataType, Datum};

/// A query's filter, checked against some columns and ready to test rows.
#[derive(Clone, Debug)]
pub struct Filter {
    select: Select,
    columns: Vec<Field>,
    slots: usize,
}

impl Filter {
    /// Compiles `query` for rows of these columns, any of which may be null. The query may compute
    /// columns for its filter to use, but may have no aggregate or window function.
    pub fn new<'a>(
        columns: impl IntoIterator<Item = (&'a str, DataType)>,
        query: &str,
        arguments: &[Datum],
    ) -> Result<Self> {
        let (parsed, mut slots) = (Parsed::new(query)?, Slots::default());
        let columns: Vec<Field> =
            columns.into_iter().map(|(name, it)| Field::new(name, it, true)).collect();
        let bind = |field: &Field| Binding::new(&field.name, slots.add(field.clone()), false);
        let inputs: Vec<Binding> = columns.iter().map(bind).collect();
        let select = Select::new(&parsed, &inputs, &mut slots, Arguments::Values(arguments))?;
        select.check_ungrouped(&parsed)?;
        Ok(Self { select, columns, slots: slots.len() })
    }

    /// Whether the filter is true of `row`, which has a value or a null for each column, in order.
    pub fn matches(&self, row: &[Datum]) -> Result<bool> {
        if row.len() != self.columns.len() {
            let message =
                format!("a row of {} values for {} columns", row.len(), self.columns.len());
            return Err(Error::new(ErrorKind::InvalidArgument, message));
        }
        let mut slots = vec![Datum::Null; self.slots];
        for ((slot, value), column) in slots.iter_mut().zip(row).zip(&self.columns) {
            *slot =
                value.clone().convert(column.data_type).map_err(|it| it.context(&column.name))?;
        }
        self.select.accepts(&mut slots, &[])
    }
}
