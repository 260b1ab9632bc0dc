//! What a [`Table`](crate::Table) can be: a stored table, or a view of others.

mod concat;
mod converted;
mod derived;
mod foreign;
mod grouped;
mod joined;
mod lens;
mod mapped;

use std::sync::{Arc, OnceLock};

pub(crate) use concat::concat;
pub(crate) use converted::{Loss, convert};
pub(crate) use derived::{RowFilter, derive, distinct, result_columns};
pub use foreign::{Foreign, ForeignRows, foreign_table};
pub use grouped::{Aggregator, Grouper};
pub(crate) use grouped::{aggregate, group};
pub(crate) use joined::join;
pub use mapped::Mapping;
use tamarack_query::Datum;
use tamarack_txn::internal::same_database;
use tamarack_txn::{Access, Database, Error, ErrorKind, Result, Transaction};

use crate::Schema;
use crate::plan::{Bound, Planner};
use crate::query::Statements;
use crate::remote::{Recipe, Step};
use crate::row::{Cells, RowType};
use crate::stored::Stored;

/// How deeply views may be stacked.
pub const MAX_VIEW_DEPTH: usize = 32;
/// The most tables and views under one view, each counted as often as it is used.
pub(crate) const MAX_VIEW_SIZE: usize = 4096;

pub(crate) trait Relation: Send + Sync {
    fn bind(self: Arc<Self>, planner: &mut Planner<'_>) -> Result<Bound>;

    /// Without it, rows are loaded by a query and cannot be written.
    fn keyed(&self) -> Option<&dyn Keyed> {
        None
    }

    fn stored(&self) -> Option<&Stored> {
        None
    }

    /// Whether the engine knows that no two rows have the same key.
    fn has_unique_key(&self) -> bool {
        false
    }

    fn is_join(&self) -> bool {
        false
    }
}

/// A key's values are in the key's order, and of its columns' types.
pub(crate) trait Keyed {
    fn load(&self, read: Read<'_, '_>, key: &[Datum]) -> Result<Option<Vec<Datum>>>;

    /// It takes effect whole or not at all.
    fn write(&self, txn: &Transaction, change: Change<'_>) -> Result<Written>;

    /// Whether a scan may give several rows with one key, of which `load` finds the first.
    fn may_repeat_keys(&self) -> bool {
        false
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Read<'a, 't> {
    Through(Access<'a, 't>),
    /// The latest row, under an upgradable lock whatever the isolation.
    ForUpdate(&'t Transaction),
}

pub(crate) enum Change<'a> {
    Put {
        put: Put,
        cells: Cells,
        wants_old: bool,
    },
    /// The cells that are set replace the row's. They may give it another key.
    Update {
        key: &'a [Datum],
        cells: Cells,
    },
    Delete {
        key: &'a [Datum],
    },
}

#[derive(Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Put {
    Store,
    Insert,
    Replace,
}

impl Put {
    pub(crate) fn applies(self, has_row: bool) -> bool {
        self == Self::Store || has_row == (self == Self::Replace)
    }
}

#[derive(Default)]
pub(crate) struct Written {
    pub(crate) is_applied: bool,
    pub(crate) old: Option<Vec<Datum>>,
    /// After a put, it has at least the key even if that was not applied.
    pub(crate) new: Vec<Datum>,
}

/// A relation with what all of them have.
pub(crate) struct Source {
    pub(crate) db: Database,
    pub(crate) schema: Schema,
    pub(crate) relation: Arc<dyn Relation>,
    pub(crate) statements: Statements,
    /// A client's has one if the server can make it too.
    pub(crate) recipe: OnceLock<Recipe>,
    has_join: bool,
    depth: usize,
    size: usize,
}

impl Source {
    pub(crate) fn stored(table: Stored) -> Arc<Self> {
        let (db, schema, statements) =
            (table.db().clone(), table.schema().clone(), Statements::default());
        let identity = db.is_remote().then(|| table.identity());
        let source = Arc::new(Self {
            recipe: OnceLock::new(),
            db,
            schema,
            relation: Arc::new(table),
            statements,
            has_join: false,
            depth: 0,
            size: 1,
        });
        identity
            .into_iter()
            .fold(source, |source, identity| source.made_by(&[], || Step::Stored(identity)))
    }

    fn view(
        db: &Database,
        schema: Schema,
        relation: impl Relation + 'static,
        inputs: &[Arc<Self>],
    ) -> Result<Arc<Self>> {
        if let Some(input) = inputs.iter().find(|input| !same_database(&input.db, db)) {
            return invalid(format!(
                "table {:?} is of another database, or of another opening",
                input.schema.name()
            ));
        }
        let depth = 1 + inputs.iter().map(|input| input.depth).max().unwrap_or(0);
        let size = 1 + inputs.iter().map(|input| input.size).sum::<usize>();
        if depth > MAX_VIEW_DEPTH || size > MAX_VIEW_SIZE {
            let message = format!(
                "a view may be {MAX_VIEW_DEPTH} views deep, and be made of {MAX_VIEW_SIZE} in all"
            );
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        let has_join = relation.is_join() || inputs.iter().any(|input| input.has_join);
        let (db, relation, statements) = (db.clone(), Arc::new(relation), Statements::default());
        Ok(Arc::new(Self {
            db,
            schema,
            relation,
            statements,
            recipe: OnceLock::new(),
            has_join,
            depth,
            size,
        }))
    }

    pub(crate) fn bind(&self, planner: &mut Planner<'_>) -> Result<Bound> {
        Arc::clone(&self.relation).bind(planner)
    }

    #[inline]
    pub(crate) fn writable(&self) -> Result<&dyn Keyed> {
        self.relation.keyed().ok_or_else(|| {
            let message = format!(
                "view {:?} cannot be written: its primary key does not lead back to a stored row",
                self.schema.name()
            );
            Error::new(ErrorKind::ReadOnly, message)
        })
    }
}

fn invalid<T>(message: String) -> Result<T> {
    Err(Error::new(ErrorKind::InvalidArgument, message))
}

/// The schema of the rows that a user's code makes: their type's, or else the one given.
fn target_schema<T: RowType>(given: Option<Schema>) -> Result<Schema> {
    let schema = match (T::declared().transpose()?, given) {
        (Some(_), Some(_)) => {
            return invalid("a row type has its own schema; give one only for records".into());
        }
        (None, None) => {
            return invalid("a view that makes records must be given their schema".into());
        }
        (Some(schema), None) | (None, Some(schema)) => schema,
    };
    Ok(schema.unindexed())
}

/// The values of a row that a user's code made. What it left unset is the default, or null.
fn values_of(cells: Cells, schema: &Schema) -> Result<Vec<Datum>> {
    let columns = cells.into_iter().zip(schema.columns());
    columns
        .map(|(cell, column)| match cell.or_else(|| column.default.clone()) {
            None if !column.is_nullable => Err(column.refusal("is unset")),
            cell => column.admit(cell.unwrap_or_default()),
        })
        .collect()
}
