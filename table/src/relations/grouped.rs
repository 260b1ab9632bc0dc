//! Views whose rows are made from groups of the source's, by a user's code.

use std::any::type_name;
use std::marker::PhantomData;
use std::sync::Arc;

use tamarack_query::Datum;
use tamarack_txn::Result;

use super::{Relation, Source, invalid, target_schema, values_of};
use crate::plan::{Bound, Groups, Planner};
use crate::row::sealed::Face;
use crate::run::{GroupMaker, Grouping};
use crate::schema::KeyPart;
use crate::{RowType, Schema};

/// Makes one row of each group of rows of type `S`; see [`Table::aggregate`](crate::Table::aggregate).
///
/// Each scan has one of its own, which is given all the groups in turn.
pub trait Aggregator<S>: Send + 'static {
    /// The rows that it makes. Their primary key names the source's columns to group by.
    type Output: RowType;

    /// Takes the first row of a group.
    fn begin(&mut self, row: S) -> Result<()>;

    /// Takes each later one.
    fn accumulate(&mut self, row: S) -> Result<()>;

    /// The group's row, or `None` to leave it out. Its key is filled in afterwards. With no key
    /// this is called once even if there were no rows.
    fn finish(&mut self) -> Result<Option<Self::Output>>;

    /// That of the rows, if they are [`Record`](crate::Record)s.
    fn schema(&self) -> Option<Schema> {
        None
    }
}

/// Makes any number of rows of each group of rows of type `S`; see [`Table::group`](crate::Table::group).
///
/// Each scan has one of its own. After each other call, [`step`](Grouper::step) is called until it
/// gives `None`, so rows can come out while the group is still being read.
pub trait Grouper<S>: Send + 'static {
    /// The rows that it makes.
    type Output: RowType;

    /// Takes the first row of a group.
    fn begin(&mut self, row: S) -> Result<()>;

    /// Takes each later one.
    fn accumulate(&mut self, row: S) -> Result<()>;

    /// Learns that the group has no more.
    fn finished(&mut self) -> Result<()> {
        Ok(())
    }

    /// The next row that is ready.
    fn step(&mut self) -> Result<Option<Self::Output>>;

    /// That of the rows, if they are [`Record`](crate::Record)s.
    fn schema(&self) -> Option<Schema> {
        None
    }
}

/// The source's schema and the view's.
type Schemas = [Schema; 2];

struct UsersGrouper<S, G>(G, Schemas, PhantomData<fn(S)>);

impl<S: RowType, G: Grouper<S>> Grouping for UsersGrouper<S, G> {
    fn take(&mut self, row: Vec<Datum>, is_first: bool) -> Result<()> {
        let row = S::from_row(&self.1[0], row)?;
        if is_first { self.0.begin(row) } else { self.0.accumulate(row) }
    }

    fn end(&mut self, _: &[Datum]) -> Result<Option<Vec<Datum>>> {
        self.0.finished().map(|()| None)
    }

    fn step(&mut self) -> Result<Option<Vec<Datum>>> {
        self.0.step()?.map(|row| values_of(row.cells(&self.1[1])?, &self.1[1])).transpose()
    }
}

struct UsersAggregator<S, A>(A, Schemas, PhantomData<fn(S)>);

impl<S: RowType, A: Aggregator<S>> Grouping for UsersAggregator<S, A> {
    fn take(&mut self, row: Vec<Datum>, is_first: bool) -> Result<()> {
        let row = S::from_row(&self.1[0], row)?;
        if is_first { self.0.begin(row) } else { self.0.accumulate(row) }
    }

    fn end(&mut self, key: &[Datum]) -> Result<Option<Vec<Datum>>> {
        let (Some(row), schema) = (self.0.finish()?, &self.1[1]) else { return Ok(None) };
        let mut cells = row.cells(schema)?;
        schema
            .key()
            .iter()
            .zip(key)
            .for_each(|(part, value)| cells[part.column] = Some(value.clone()));
        values_of(cells, schema).map(Some)
    }

    fn step(&mut self) -> Result<Option<Vec<Datum>>> {
        Ok(None)
    }
}

struct Grouped {
    source: Arc<Source>,
    schema: Schema,
    maker: Arc<GroupMaker>,
    /// The source's columns to group by, and those to sort by within a group.
    keys: [Vec<KeyPart>; 2],
}

fn short_name<T>() -> &'static str {
    type_name::<T>().split('<').next().and_then(|path| path.rsplit("::").next()).unwrap_or_default()
}

pub(crate) fn aggregate<S: RowType, A: Aggregator<S>>(
    source: &Arc<Source>,
    factory: impl Fn() -> A + Send + Sync + 'static,
) -> Result<Arc<Source>> {
    let (schema, mut keys) = (target_schema::<A::Output>(factory().schema())?, Vec::new());
    for (part, column) in schema.key().iter().zip(schema.key_columns()) {
        let place = source.schema.place(&column.name)?;
        let found = &source.schema.columns()[place];
        if found.data_type != column.data_type || !column.can_hold(found) {
            return invalid(format!(
                "the aggregate's key has `{column}`, but its source has `{found}`"
            ));
        }
        keys.push(KeyPart { column: place, ..*part });
    }
    let schemas = [source.schema.clone(), schema.clone()];
    let make =
        Box::new(move || Box::new(UsersAggregator(factory(), schemas.clone(), PhantomData)) as _);
    let maker = Arc::new(GroupMaker {
        make,
        title: format!("aggregate: {}", short_name::<A>()),
        is_total: keys.is_empty(),
    });
    let view = Grouped {
        source: Arc::clone(source),
        schema: schema.clone(),
        maker,
        keys: [keys, Vec::new()],
    };
    Source::view(&source.db, schema, view, std::slice::from_ref(source))
}

pub(crate) fn group<S: RowType, G: Grouper<S>>(
    source: &Arc<Source>,
    [group_by, order_by]: [&str; 2],
    factory: impl Fn() -> G + Send + Sync + 'static,
) -> Result<Arc<Source>> {
    let keys = [source.schema.parse_order(group_by)?, source.schema.parse_order(order_by)?];
    let mut parts = target_schema::<G::Output>(factory().schema())?.parts().clone();
    parts.key.clear();
    let schema = Schema::from(parts);
    let schemas = [source.schema.clone(), schema.clone()];
    let make =
        Box::new(move || Box::new(UsersGrouper(factory(), schemas.clone(), PhantomData)) as _);
    let maker = Arc::new(GroupMaker {
        make,
        title: format!("group: {}", short_name::<G>()),
        is_total: false,
    });
    let view = Grouped { source: Arc::clone(source), schema: schema.clone(), maker, keys };
    Source::view(&source.db, schema, view, std::slice::from_ref(source))
}

impl Relation for Grouped {
    fn bind(self: Arc<Self>, planner: &mut Planner<'_>) -> Result<Bound> {
        let input = self.source.bind(planner)?;
        let (first_output, columns) = (planner.slots.len(), planner.add_columns(&self.schema));
        let copied = self
            .schema
            .key()
            .iter()
            .zip(&self.keys[0])
            .map(|(ours, theirs)| (columns[ours.column], input.columns[theirs.column]));
        let (copied, outputs) = (copied.collect(), first_output..planner.slots.len());
        Ok(Bound {
            node: Box::new(Groups::new(
                input,
                &self.keys,
                outputs,
                copied,
                Arc::clone(&self.maker),
            )),
            columns,
        })
    }

    fn has_unique_key(&self) -> bool {
        true
    }
}
