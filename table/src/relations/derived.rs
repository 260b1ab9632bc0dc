//! Views that a query defines, and views without duplicates.

use std::sync::Arc;

use tamarack_query::Datum;
use tamarack_query::internal::{Arguments, Binding, Field, Parsed, Select, Slot, Slots};
use tamarack_txn::Result;

use super::lens::{Inverse, Lens};
use super::{Keyed, Relation, Source};
use crate::plan::{Aggregate, Bound, Planner, bindings};
use crate::remote::{Sent, SentSchema, Step};
use crate::schema::{Column, KeyPart, Parts, Schema};

/// A query that is checked for use on one row at a time, outside any plan.
pub(crate) struct RowFilter {
    pub(crate) select: Select,
    /// The source's columns come first.
    pub(crate) slots: Slots,
}

impl RowFilter {
    pub(crate) fn new(schema: &Schema, query: &Parsed, arguments: Arguments<'_>) -> Result<Self> {
        let mut slots = Slots::default();
        let columns = schema
            .columns()
            .iter()
            .map(|it| slots.add(Field::new(&it.name, it.data_type, it.is_nullable)));
        let inputs = bindings(schema, columns);
        Ok(Self { select: Select::new(query, &inputs, &mut slots, arguments)?, slots })
    }

    /// Whether it reads that column of the source.
    pub(crate) fn reads(&self, place: usize) -> bool {
        let Select { source_filter, row_columns, row_filter, .. } = &self.select;
        source_filter
            .iter()
            .chain(row_filter)
            .chain(row_columns.iter().map(|it| &it.1))
            .any(|it| it.reads(|slot| slot == place))
    }

    /// The row with what the query computes after it, if it passes.
    pub(crate) fn apply(&self, mut row: Vec<Datum>) -> Result<Option<Vec<Datum>>> {
        row.resize(self.slots.len(), Datum::Null);
        Ok(self.select.accepts(&mut row, &[])?.then_some(row))
    }
}

struct Derived {
    source: Arc<Source>,
    query: Parsed,
    arguments: Vec<Datum>,
    lens: Option<Lens>,
    has_unique_key: bool,
}

/// The columns of a query's result.
pub(crate) fn result_columns<'a>(
    outputs: impl IntoIterator<Item = &'a Binding>,
    slots: &Slots,
) -> Vec<Column> {
    let column = |output: &Binding| {
        let Field { data_type, is_nullable, .. } = slots[output.slot];
        Column {
            is_hidden: output.is_hidden,
            ..Column::new(&output.name, data_type).nullable(is_nullable)
        }
    };
    outputs.into_iter().map(column).collect()
}

pub(crate) fn derive(source: &Arc<Source>, text: &str, arguments: &[Datum]) -> Result<Arc<Source>> {
    let query = Parsed::new(text)?;
    let filter = RowFilter::new(&source.schema, &query, Arguments::Values(arguments))?;
    let (Select { outputs, grouping, .. }, source_columns) =
        (&filter.select, source.schema.columns());
    let mut columns = result_columns(outputs, &filter.slots);
    let inverses: Vec<Option<Inverse>> = outputs
        .iter()
        .map(|it| (it.slot < source_columns.len()).then(|| Inverse::same(it.slot)))
        .collect();
    for (column, inverse) in columns.iter_mut().zip(&inverses) {
        column.default = inverse.as_ref().and_then(|it| source_columns[it.column].default.clone());
    }

    let output_of = |slot: Slot, part: KeyPart| {
        Some(KeyPart { column: outputs.iter().position(|it| it.slot == slot)?, ..part })
    };
    let groups = grouping.as_ref().filter(|grouping| grouping.window_order.is_none());
    let key: Option<Vec<KeyPart>> = match groups {
        Some(groups) => groups
            .keys
            .iter()
            .map(|&slot| output_of(slot, KeyPart { column: 0, direction: Default::default() }))
            .collect(),
        None => source.schema.key().iter().map(|&part| output_of(part.column, part)).collect(),
    };
    let has_unique_key = groups.is_some() || source.relation.has_unique_key();
    let schema: Schema = Parts {
        name: source.schema.name().into(),
        columns,
        key: key.unwrap_or_default(),
        ..Parts::default()
    }
    .into();

    let is_row_for_row = grouping.is_none();
    let forward = Arc::new(move |row: Vec<Datum>| {
        Ok(filter
            .apply(row)?
            .map(|slots| filter.select.outputs.iter().map(|it| slots[it.slot].clone()).collect()))
    });
    let lens = Lens::new(source, &schema, forward, inverses).filter(|_| is_row_for_row);
    let view = Derived {
        source: Arc::clone(source),
        query,
        arguments: arguments.to_vec(),
        lens,
        has_unique_key,
    };
    let inputs = std::slice::from_ref(source);
    let step = || Step::Derive { query: text, arguments: Sent::row(arguments) };
    Ok(Source::view(&source.db, schema, view, inputs)?.made_by(inputs, step))
}

impl Relation for Derived {
    fn bind(self: Arc<Self>, planner: &mut Planner<'_>) -> Result<Bound> {
        let (first_slot, Bound { node, columns }) =
            (planner.slots.len(), self.source.bind(planner)?);
        let inputs = bindings(&self.source.schema, columns);
        let select = Select::new(
            &self.query,
            &inputs,
            &mut planner.slots,
            Arguments::Values(&self.arguments),
        )?;
        Ok(Bound {
            columns: select.outputs.iter().map(|it| it.slot).collect(),
            node: planner.apply(node, first_slot, select),
        })
    }

    fn keyed(&self) -> Option<&dyn Keyed> {
        self.lens.as_ref().map(|lens| lens as _)
    }

    fn has_unique_key(&self) -> bool {
        self.has_unique_key
    }
}

struct Distinct {
    source: Arc<Source>,
    schema: Schema,
}

/// Hidden columns do not count, unless the rows' type is `declared` with them.
pub(crate) fn distinct(source: &Arc<Source>, declared: Option<&Schema>) -> Result<Arc<Source>> {
    let schema = &source.schema;
    if source.relation.has_unique_key() && !schema.key().is_empty() && !schema.has_hidden_key() {
        return Ok(Arc::clone(source));
    }
    let is_kept = |it: &&Column| {
        !it.is_hidden || declared.is_some_and(|schema| schema.find(&it.name).is_some())
    };
    let columns: Vec<Column> = schema.columns().iter().filter(is_kept).cloned().collect();
    let key =
        if columns.len() == schema.columns().len() { schema.key().to_vec() } else { Vec::new() };
    let schema: Schema =
        Parts { name: schema.name().into(), columns, key, ..Parts::default() }.into();
    let (view, inputs) = (
        Distinct { source: Arc::clone(source), schema: schema.clone() },
        std::slice::from_ref(source),
    );
    Ok(Source::view(&source.db, schema, view, inputs)?
        .made_by(inputs, || Step::Distinct(declared.map(SentSchema::of))))
}

impl Relation for Distinct {
    fn bind(self: Arc<Self>, planner: &mut Planner<'_>) -> Result<Bound> {
        let Bound { node, columns } = self.source.bind(planner)?;
        let slot =
            |column: &Column| self.source.schema.find(&column.name).map(|place| columns[place]);
        let columns: Vec<Slot> = self.schema.columns().iter().filter_map(slot).collect();
        let mut keys = columns.clone();
        keys.sort_unstable();
        keys.dedup();
        Ok(Bound {
            node: Box::new(Aggregate { input: node, keys, calls: Vec::new(), is_total: false }),
            columns,
        })
    }
}
