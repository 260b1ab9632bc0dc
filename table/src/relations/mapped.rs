//! Views whose rows a function makes.

use std::any::type_name;
use std::fmt;
use std::sync::Arc;

use tamarack_query::internal::{Comparison, Expr, Opaque, Slot, Slots};
use tamarack_query::{ColumnValue, DataType, Datum, ToDatum};
use tamarack_txn::Result;

use super::lens::{Forward, Inverse, Lens};
use super::{Keyed, Relation, Source, invalid, target_schema, values_of};
use crate::codec::nearest;
use crate::plan::{Bound, Node, Plan, Planner, Request};
use crate::run::{RowStep, Run, Steps};
use crate::{RowType, Schema};

/// How [`Table::map`](crate::Table::map) makes a `T` of an `S`, and what it knows of the way back.
///
/// A column that has an inverse lets filters on it use the source's indexes. If the primary key of
/// `T` has inverses to the whole primary key of `S`, the view can be written: the columns without
/// an inverse must then read back as they were given.
///
/// ```
/// # use tamarack_table::{Mapping, Row};
/// # #[derive(Row)] #[row(primary_key = "id")] struct Item { id: i64, price: i32 }
/// #[derive(Row)]
/// #[row(primary_key = "id")]
/// struct InCents { id: i64, cents: i64 }
///
/// let mapping = Mapping::new(|it: Item| Ok(Some(InCents { id: it.id, cents: i64::from(it.price) * 100 })))
///     .same("id", "id")
///     .ordered_inverse("cents", "price", |cents: i64| (cents / 100).clamp(-1 << 31, (1 << 31) - 1) as i32);
/// ```
#[must_use]
#[doc(alias = "Mapper")]
pub struct Mapping<S, T> {
    map: Box<dyn Fn(S) -> Result<Option<T>> + Send + Sync>,
    schema: Option<Schema>,
    label: String,
    links: Vec<Link>,
}

/// A column of the target, and the way to one of the source.
struct Link {
    target: String,
    source: String,
    /// With the types that it takes and gives.
    function: Option<(Opaque, [DataType; 2])>,
    keeps_order: bool,
}

impl<S: RowType, T: RowType> Mapping<S, T> {
    /// `map` returns `None` to leave a row out. It may be called on many threads, and more than
    /// once for a row. To spare it columns that it does not read, [derive](crate::Table::derive) a
    /// view without them first.
    pub fn new(map: impl Fn(S) -> Result<Option<T>> + Send + Sync + 'static) -> Self {
        let label = type_name::<T>().rsplit("::").next().unwrap_or_default().into();
        Self { map: Box::new(map), schema: None, label, links: Vec::new() }
    }

    /// Gives the schema of the rows, which is needed if they are [`Record`](crate::Record)s.
    pub fn schema(self, schema: Schema) -> Self {
        Self { schema: Some(schema), ..self }
    }

    /// Names its step in plans.
    pub fn label(self, label: impl Into<String>) -> Self {
        Self { label: label.into(), ..self }
    }

    /// Says that the column `target` is the source's column `source`, unchanged.
    pub fn same(mut self, target: &str, source: &str) -> Self {
        self.links.push(Link {
            target: target.into(),
            source: source.into(),
            function: None,
            keeps_order: true,
        });
        self
    }

    /// Gives the only value of `source` that can lead to each value of `target`, or `None` if none
    /// does. Null leads back to null. It serves filters with `==`, and writes.
    pub fn inverse<A: ColumnValue, B: ColumnValue>(
        self,
        target: &str,
        source: &str,
        inverse: impl Fn(A) -> Option<B> + Send + Sync + 'static,
    ) -> Self {
        self.link([target, source], false, inverse)
    }

    /// The same for two columns that rise together, one to one, so that it serves ranges and sorts
    /// too. A value that no row can have must lead to a neighbour's source.
    pub fn ordered_inverse<A: ColumnValue, B: ColumnValue>(
        self,
        target: &str,
        source: &str,
        inverse: impl Fn(A) -> B + Send + Sync + 'static,
    ) -> Self {
        self.link([target, source], true, move |value| Some(inverse(value)))
    }

    fn link<A: ColumnValue, B: ColumnValue>(
        mut self,
        [target, source]: [&str; 2],
        keeps_order: bool,
        inverse: impl Fn(A) -> Option<B> + Send + Sync + 'static,
    ) -> Self {
        // A filter may compare the column with a value of another type.
        let function = Opaque(Arc::new(move |value: &Datum| {
            let near = nearest(value, A::TYPE).0.into_owned().convert_lossy(A::TYPE, true);
            inverse(A::from_datum(if near.is_null() { value.clone() } else { near })?)
                .to_datum()
                .convert(B::TYPE)
        }));
        let function = Some((function, [A::TYPE, B::TYPE]));
        self.links.push(Link {
            target: target.into(),
            source: source.into(),
            function,
            keeps_order,
        });
        self
    }

    pub(crate) fn over(self, source: &Arc<Source>) -> Result<Arc<Source>> {
        let Self { map, schema, label, links } = self;
        let schema = target_schema::<T>(schema)?;
        let (mut inverses, mut keeps_order) =
            (vec![None; schema.columns().len()], vec![false; schema.columns().len()]);
        for link in links {
            let (place, column) = (schema.place(&link.target)?, source.schema.place(&link.source)?);
            let types =
                [schema.columns()[place].data_type, source.schema.columns()[column].data_type];
            if link.function.as_ref().map_or(types[0] != types[1], |function| function.1 != types) {
                let [target, source] = [link.target, link.source];
                return invalid(format!(
                    "the way from {target:?} back to {source:?} must lead from {} to {}",
                    types[0], types[1]
                ));
            }
            inverses[place] = Some(Inverse { column, function: link.function.map(|it| it.0) });
            keeps_order[place] = link.keeps_order;
        }
        let (from, to) = (source.schema.clone(), schema.clone());
        let forward: Forward = Arc::new(move |row| {
            map(S::from_row(&from, row)?)?.map(|it| values_of(it.cells(&to)?, &to)).transpose()
        });
        let lens = Lens::new(source, &schema, Arc::clone(&forward), inverses.clone());
        let view = Mapped {
            source: Arc::clone(source),
            schema: schema.clone(),
            label,
            forward,
            inverses,
            keeps_order,
            lens,
        };
        Source::view(&source.db, schema, view, std::slice::from_ref(source))
    }
}

impl<S, T> fmt::Debug for Mapping<S, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Mapping").field(&self.label).finish()
    }
}

struct Mapped {
    source: Arc<Source>,
    schema: Schema,
    label: String,
    forward: Forward,
    inverses: Vec<Option<Inverse>>,
    keeps_order: Vec<bool>,
    lens: Option<Lens>,
}

impl Relation for Mapped {
    fn bind(self: Arc<Self>, planner: &mut Planner<'_>) -> Result<Bound> {
        let input = self.source.bind(planner)?;
        let (first_output, columns) = (planner.slots.len(), planner.add_columns(&self.schema));
        Ok(Bound { node: Box::new(MapNode { view: self, input, first_output }), columns })
    }

    fn keyed(&self) -> Option<&dyn Keyed> {
        self.lens.as_ref().map(|lens| lens as _)
    }
}

struct MapNode {
    view: Arc<Mapped>,
    input: Bound,
    first_output: Slot,
}

impl MapNode {
    fn place(&self, slot: Slot) -> Option<usize> {
        slot.checked_sub(self.first_output).filter(|&place| place < self.view.inverses.len())
    }

    /// Where the source has the very same value.
    fn same(&self, slot: Slot) -> Option<Slot> {
        let Some(place) = self.place(slot) else { return Some(slot) };
        self.view.inverses[place]
            .as_ref()
            .filter(|it| it.function.is_none())
            .map(|it| self.input.columns[it.column])
    }

    /// A test of the source that every row passes whose target passes `term`.
    fn implied(&self, term: &Expr) -> Option<Expr> {
        let Expr::Compare(comparison, sides) = term else { return None };
        let (comparison, column, value) = match &**sides {
            [Expr::Slot(column), value] if self.place(*column).is_some() => {
                (*comparison, *column, value)
            }
            [value, Expr::Slot(column)] => (comparison.mirrored(), *column, value),
            _ => return None,
        };
        let place =
            self.place(column).filter(|_| !value.reads(|slot| self.place(slot).is_some()))?;
        let Inverse { column, function } = self.view.inverses[place].as_ref()?;
        let comparison = match comparison {
            Comparison::Equal => comparison,
            Comparison::Less | Comparison::LessOrEqual if self.view.keeps_order[place] => {
                Comparison::LessOrEqual
            }
            Comparison::Greater | Comparison::GreaterOrEqual if self.view.keeps_order[place] => {
                Comparison::GreaterOrEqual
            }
            _ => return None,
        };
        let value = Expr::Custom(function.clone()?, Box::new(value.clone()));
        Some(Expr::compare(comparison, Expr::Slot(self.input.columns[*column]), value))
    }
}

impl Node for MapNode {
    fn plan(&self, planner: &Planner<'_>, mut request: Request) -> Result<Plan> {
        let kept =
            request.push_down(|term| term.substituted(&|slot| self.same(slot).map(Expr::Slot)));
        request.filters.extend(kept.iter().filter_map(|term| self.implied(term)));
        let has_order = request.push_order(|slot| {
            let place = self.place(slot).filter(|&place| self.view.keeps_order[place])?;
            self.view.inverses[place].as_ref().map(|it| self.input.columns[it.column])
        });
        // The function may leave rows out, so any number of the source's may be read.
        let request = Request {
            needed: self.input.columns.iter().copied().collect(),
            limit: None,
            ..request
        };
        let (view, inputs, first_output) =
            (Arc::clone(&self.view), self.input.columns.clone(), self.first_output);
        let plan = self.input.node.plan(planner, request)?.ordered_if(has_order);
        Ok(plan.then(|input| MapStep { input, view, inputs, first_output }).filtered(kept))
    }
}

struct MapStep {
    input: Steps,
    view: Arc<Mapped>,
    inputs: Vec<Slot>,
    first_output: Slot,
}

impl RowStep for MapStep {
    fn input(&self) -> &Steps {
        &self.input
    }

    fn title(&self, _: &Slots) -> String {
        format!("map: {}", self.view.label)
    }

    fn process(&self, run: &mut Run<'_>) -> Result<bool> {
        let Some(row) = (self.view.forward)(run.copy(&self.inputs))? else { return Ok(false) };
        run.fill(self.first_output, row);
        Ok(true)
    }
}
