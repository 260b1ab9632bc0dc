//! A view of the rows of several tables.

use std::sync::Arc;

use tamarack_query::internal::common_type;
use tamarack_query::{DataType, Datum};
use tamarack_txn::{Database, Error, ErrorKind, Result, Transaction};

use super::{Change, Keyed, Loss, Put, Read, Relation, Source, Written, convert};
use crate::plan::{self, Bound, Planner};
use crate::remote::{SentSchema, Step};
use crate::schema::{Column, Parts, Schema};

struct Concatenated {
    /// They have the view's columns.
    sources: Vec<Arc<Source>>,
    schema: Schema,
}

/// With no `target`, it has every column that any source shows, and no key.
pub(crate) fn concat(
    db: &Database,
    sources: &[Arc<Source>],
    target: Option<&Schema>,
) -> Result<Arc<Source>> {
    let schema = target.map_or_else(|| common_schema(sources), Schema::unindexed);
    let converted = sources
        .iter()
        .map(|source| convert(source, &schema, Loss::Allowed))
        .collect::<Result<Vec<_>>>()?;
    let view = Source::view(
        db,
        schema.clone(),
        Concatenated { sources: converted.clone(), schema },
        &converted,
    )?;
    Ok(view.made_by(sources, || Step::Concat {
        inputs: sources.len(),
        target: target.map(SentSchema::of),
    }))
}

fn common_schema(sources: &[Arc<Source>]) -> Schema {
    let mut columns: Vec<Column> = Vec::new();
    for column in
        sources.iter().flat_map(|source| source.schema.columns()).filter(|it| !it.is_hidden)
    {
        match columns.iter_mut().find(|it| it.name == column.name) {
            Some(common) => {
                common.data_type =
                    common_type(common.data_type, column.data_type).unwrap_or(DataType::Text)
            }
            None => {
                let is_nullable = sources
                    .iter()
                    .any(|it| it.schema.column(&column.name).is_none_or(Column::is_nullable));
                columns.push(Column::new(&column.name, column.data_type).nullable(is_nullable));
            }
        }
    }
    Parts { name: "concat".into(), columns, ..Parts::default() }.into()
}

impl Relation for Concatenated {
    fn bind(self: Arc<Self>, planner: &mut Planner<'_>) -> Result<Bound> {
        let inputs =
            self.sources.iter().map(|source| source.bind(planner)).collect::<Result<_>>()?;
        let columns = planner.add_columns(&self.schema);
        Ok(Bound { node: Box::new(plan::Concat { inputs, outputs: columns.clone() }), columns })
    }

    fn keyed(&self) -> Option<&dyn Keyed> {
        let is_keyed = !self.schema.key().is_empty()
            && self.sources.iter().all(|it| it.relation.keyed().is_some());
        is_keyed.then_some(self)
    }
}

impl Concatenated {
    /// The first source that has the key, with its row.
    fn find(&self, read: Read<'_, '_>, key: &[Datum]) -> Result<Option<(&dyn Keyed, Vec<Datum>)>> {
        let find = |source| {
            Source::writable(source).and_then(|it| Ok(it.load(read, key)?.map(|row| (it, row))))
        };
        self.sources.iter().find_map(|source| find(source).transpose()).transpose()
    }
}

impl Keyed for Concatenated {
    fn may_repeat_keys(&self) -> bool {
        true
    }

    fn load(&self, read: Read<'_, '_>, key: &[Datum]) -> Result<Option<Vec<Datum>>> {
        let load = |read: Read<'_, '_>| Ok(self.find(read, key)?.map(|found| found.1));
        match (read, self.sources.first()) {
            (Read::Through(access), Some(first)) => {
                access.steady(&first.db, |access| load(Read::Through(access)))
            }
            _ => load(read),
        }
    }

    fn write(&self, txn: &Transaction, change: Change<'_>) -> Result<Written> {
        let (key, put) = match &change {
            Change::Update { key, .. } | Change::Delete { key } => (key.to_vec(), None),
            Change::Put { put, cells, .. } => {
                let parts =
                    self.schema.key().iter().map(|part| {
                        (&self.schema.columns()[part.column], cells[part.column].clone())
                    });
                let key = parts.map(|(column, cell)| {
                    column.admit(cell.ok_or_else(|| column.refusal("is unset"))?)
                });
                (key.collect::<Result<_>>()?, Some(*put))
            }
        };
        match (self.find(Read::ForUpdate(txn), &key)?, change) {
            (Some((source, _)), change) => source.write(txn, change),
            (None, Change::Put { cells, .. }) if put == Some(Put::Replace) => Ok(Written {
                new: cells.into_iter().map(Option::unwrap_or_default).collect(),
                ..Written::default()
            }),
            (None, Change::Put { .. }) => Err(Error::new(
                ErrorKind::Constraint,
                "a concatenation cannot tell which table a new row belongs in; insert it there",
            )),
            (None, _) => Ok(Written::default()),
        }
    }
}
