//! Making views, comparators and predicates.

use std::cmp::Ordering;
use std::sync::Arc;

use tamarack_query::Datum;
use tamarack_query::internal::{Arguments, Parsed};
use tamarack_txn::Result;

use super::Table;
use crate::relations::{self, Loss, RowFilter};
use crate::schema::KeyPart;
use crate::{Aggregator, Grouper, Mapping, Record, Row, RowType, Schema};

/// A view holds no rows: it is live, can be queried, joined and viewed again, and hands filters and
/// sorts down to its sources' indexes where it can.
///
/// One that keeps its source's primary key can be written, unless it aggregates. A row that it does
/// not show counts as absent, and is never replaced. A write that would not show fails with
/// `Constraint`, and one that would read back differently with `Conversion`. Columns of the source
/// that the view lacks keep their values, or in a new row are their default or null.
impl<R: RowType> Table<R> {
    /// The result of a query, as a view. The arguments are bound now.
    pub fn derive(&self, query: &str, arguments: &[Datum]) -> Result<Table<Record>> {
        relations::derive(&self.source, query, arguments).map(Table::new)
    }

    /// The same with rows of a type, whose fields are taken by name from the query's columns. Each
    /// value must [convert](Datum::convert) exactly.
    pub fn derive_as<T: Row>(&self, query: &str, arguments: &[Datum]) -> Result<Table<T>> {
        relations::convert(&self.derive(query, arguments)?.source, &T::schema()?, Loss::Refused)
            .map(Table::new)
    }

    /// A view whose rows a function makes, one of each row or none.
    pub fn map<T: RowType>(&self, mapping: Mapping<R, T>) -> Result<Table<T>> {
        mapping.over(&self.source).map(Table::new)
    }

    /// A view with rows of another type. Each field takes the [nearest](Datum::convert_lossy) value
    /// to the column of its name, or if there is none, its default, null or zero.
    pub fn map_to<T: Row>(&self) -> Result<Table<T>> {
        relations::convert(&self.source, &T::schema()?, Loss::Allowed).map(Table::new)
    }

    /// The same with records of a schema.
    pub fn map_to_records(&self, schema: &Schema) -> Result<Table<Record>> {
        relations::convert(&self.source, schema, Loss::Allowed).map(Table::new)
    }

    /// A view with a row for each group of rows that agree in the columns of the
    /// [output's](Aggregator::Output) primary key, in that key's order. It cannot be written.
    pub fn aggregate<A: Aggregator<R>>(
        &self,
        factory: impl Fn() -> A + Send + Sync + 'static,
    ) -> Result<Table<A::Output>> {
        relations::aggregate(&self.source, factory).map(Table::new)
    }

    /// A view with any number of rows for each group of rows that agree in the columns `group_by`.
    /// The rows of a group come in the order `order_by`. Both are lists like `"shelf, -price"`, and
    /// may be empty. It has no key and cannot be written.
    pub fn group<G: Grouper<R>>(
        &self,
        group_by: &str,
        order_by: &str,
        factory: impl Fn() -> G + Send + Sync + 'static,
    ) -> Result<Table<G::Output>> {
        relations::group(&self.source, [group_by, order_by], factory).map(Table::new)
    }

    /// A view with each different row once, which cannot be written. If its primary key rules out
    /// duplicates, it is this table itself.
    pub fn distinct(&self) -> Result<Self> {
        relations::distinct(&self.source, R::declared().transpose()?.as_ref()).map(Table::new)
    }

    /// Compares rows by a list of columns like `"+name-!price"` or `"name, -!price"`, as a query
    /// would sort them. An unset column counts as null.
    pub fn comparator(
        &self,
        columns: &str,
    ) -> Result<impl Fn(&R, &R) -> Ordering + Clone + Send + Sync + use<R>> {
        let (schema, parts) = (self.schema().clone(), self.schema().parse_order(columns)?);
        Ok(move |left: &R, right: &R| {
            let compare = |part: &KeyPart| {
                // Only an opaque column can fail, and the list has none.
                let [left, right] = [left, right]
                    .map(|row| row.cell(&schema, part.column).ok().flatten().unwrap_or_default());
                let nulls_flip = part.direction.is_null_low && left.is_null() != right.is_null();
                if nulls_flip != part.direction.is_descending {
                    right.cmp(&left)
                } else {
                    left.cmp(&right)
                }
            };
            parts.iter().map(compare).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
        })
    }

    /// Tests a row against a query's filter. The test fails if a column that it needs is unset.
    pub fn predicate(
        &self,
        query: &str,
        arguments: &[Datum],
    ) -> Result<impl Fn(&R) -> Result<bool> + Clone + Send + Sync + use<R>> {
        let (schema, query) = (self.schema().clone(), Parsed::new(query)?);
        let filter = Arc::new(RowFilter::new(&schema, &query, Arguments::Values(arguments))?);
        filter.select.check_ungrouped(&query)?;
        let is_read: Vec<bool> =
            (0..schema.columns().len()).map(|place| filter.reads(place)).collect();
        Ok(move |row: &R| {
            let value = |(place, &is_read): (usize, &bool)| match is_read {
                true => {
                    let column = &schema.columns()[place];
                    column
                        .admit(row.cell(&schema, place)?.ok_or_else(|| column.refusal("is unset"))?)
                }
                false => Ok(Datum::Null),
            };
            Ok(filter
                .apply(is_read.iter().enumerate().map(value).collect::<Result<_>>()?)?
                .is_some())
        })
    }
}
