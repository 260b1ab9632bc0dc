//! Views whose columns are those of the source with the same names, in other types.

use std::sync::Arc;

use tamarack_query::internal::{Env, Expr};
use tamarack_query::{DataType, Datum};
use tamarack_txn::Result;

use super::lens::{Inverse, Lens};
use super::{Keyed, Relation, Source};
use crate::plan::{Bound, Compute, Planner};
use crate::remote::{SentSchema, Step};
use crate::schema::{Column, KeyPart, Schema};

/// What becomes of a value that does not fit, and of a column that the source lacks.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Loss {
    Allowed,
    Refused,
}

struct Converted {
    source: Arc<Source>,
    schema: Schema,
    /// They read the source's columns as slots 0 and up.
    values: Arc<[Expr]>,
    lens: Option<Lens>,
}

/// Whether a value of `from` is a value of `to` just as it is.
fn needs_no_conversion(from: &Column, to: &Column) -> bool {
    let is_same_form = to.data_type != DataType::Decimal
        && (from.data_type.is_integer() == to.data_type.is_integer());
    to.can_hold(from)
        && (from.data_type == to.data_type
            || (is_same_form && !matches!(to.data_type, DataType::DateTime | DataType::Array(_))))
}

pub(crate) fn convert(source: &Arc<Source>, target: &Schema, loss: Loss) -> Result<Arc<Source>> {
    let mut parts = target.unindexed().parts().clone();
    let hidden_key =
        source.schema.key_columns().filter(|it| it.is_hidden && target.find(&it.name).is_none());
    for column in hidden_key.filter(|_| target.key().is_empty()) {
        parts.key.push(KeyPart { column: parts.columns.len(), direction: Default::default() });
        parts.columns.push(column.clone());
    }
    let (schema, mut values, mut inverses) = (Schema::from(parts), Vec::new(), Vec::new());
    for column in schema.columns() {
        let Column { data_type, is_nullable, .. } = *column;
        let place = if loss == Loss::Refused {
            Some(source.schema.place(&column.name)?)
        } else {
            source.schema.find(&column.name)
        };
        values.push(match (place, loss) {
            (None, _) => Expr::Constant(
                column.default.clone().unwrap_or_default().convert_lossy(data_type, is_nullable),
            ),
            (Some(place), _) if needs_no_conversion(&source.schema.columns()[place], column) => {
                Expr::Slot(place)
            }
            (Some(place), Loss::Allowed) => {
                Expr::Slot(place).converted_lossy(data_type, is_nullable)
            }
            (Some(place), Loss::Refused)
                if source.schema.columns()[place].data_type == data_type =>
            {
                Expr::Slot(place)
            }
            (Some(place), Loss::Refused) => Expr::Slot(place).converted(data_type),
        });
        inverses.push(place.map(Inverse::same));
    }
    let values: Arc<[Expr]> = values.into();
    let exprs = Arc::clone(&values);
    let forward = Arc::new(move |row: Vec<Datum>| {
        let values = exprs
            .iter()
            .map(|it| Ok(it.evaluate(Env { slots: &row, arguments: &[] })?.into_owned()));
        values.collect::<Result<Vec<Datum>>>().map(Some)
    });
    let lens = Lens::new(source, &schema, forward, inverses);
    let view = Converted { source: Arc::clone(source), schema: schema.clone(), values, lens };
    let inputs = std::slice::from_ref(source);
    let step =
        || Step::Convert { target: SentSchema::of(target), allows_loss: loss == Loss::Allowed };
    Ok(Source::view(&source.db, schema, view, inputs)?.made_by(inputs, step))
}

impl Relation for Converted {
    fn bind(self: Arc<Self>, planner: &mut Planner<'_>) -> Result<Bound> {
        let Bound { node, columns: inputs } = self.source.bind(planner)?;
        let values = self
            .values
            .iter()
            .filter_map(|value| value.substituted(&|place| Some(Expr::Slot(inputs[place]))));
        let columns = planner.add_columns(&self.schema);
        Ok(Bound {
            node: Box::new(Compute {
                input: node,
                columns: columns.iter().copied().zip(values).collect(),
            }),
            columns,
        })
    }

    fn keyed(&self) -> Option<&dyn Keyed> {
        self.lens.as_ref().map(|lens| lens as _)
    }

    fn has_unique_key(&self) -> bool {
        self.source.relation.has_unique_key()
            && self.lens.as_ref().is_some_and(|lens| !lens.may_repeat_keys())
    }
}
