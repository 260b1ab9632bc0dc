//! Reading a table's rows out of the change feed.

use std::fmt;

use tamarack_query::Datum;
use tamarack_reader::Action;
use tamarack_txn::{Error, ErrorKind, Result};

use crate::{RowType, Table};

/// What a transaction did to a table; see [`Table::changes`].
#[non_exhaustive]
pub enum RowChange<R: RowType> {
    /// The row with this key was inserted or changed, and is this now.
    Stored(R::Key, R),
    /// There is no row with this key now.
    Deleted(R::Key),
    /// The row with this key was stored, and is [too long](tamarack_reader::MAX_WHOLE_VALUE_LEN) for
    /// the feed to give whole. Load it.
    TooLong(R::Key),
    /// All rows so far are gone: the table was deleted. Or it was rebuilt for another
    /// primary key, and each row is stored again in the same transaction.
    Cleared,
    /// The table is being made. Any rows of an earlier table with its name are gone.
    Created,
}

impl<R: RowType> Table<R> {
    /// What a record of its database's [change feed](tamarack_reader::ChangeFeed) did to its rows.
    ///
    /// Rows come in the table's present form, whenever they were written. As any call does, it fails
    /// with [`Schema`](ErrorKind::Schema) if the columns have changed since the table was opened. A
    /// view has no changes of its own, and is refused.
    pub fn changes(&self, record: &tamarack_reader::Record) -> Result<Vec<RowChange<R>>> {
        let Some(table) = self.source.relation.stored() else {
            let message = format!(
                "{:?} is a view; ask the tables that it is made of for their changes",
                self.name()
            );
            return Err(Error::new(ErrorKind::Unsupported, message));
        };
        let (shape, mut changes) = (table.shape_for_history()?, Vec::new());
        let key_of = |row: &[Datum]| {
            R::key_from(shape.schema().key().iter().map(|part| row[part.column].clone()))
        };
        for change in record.changes_with_tables() {
            let change = change?;
            changes.push(match change.action() {
                Action::DeleteIndex if Some(change.index_id()) == shape.definition.earlier_rows => {
                    RowChange::Cleared
                }
                _ if change.index_id() != shape.definition.rows => continue,
                Action::Store { key, value, .. } => {
                    let row = shape.decode(key, value)?;
                    RowChange::Stored(key_of(&row)?, R::from_row(self.schema(), row)?)
                }
                Action::Delete { key, .. } => RowChange::Deleted(key_of(&shape.decode_key(key)?)?),
                Action::NewValue { key, .. } => {
                    RowChange::TooLong(key_of(&shape.decode_key(key)?)?)
                }
                Action::Clear | Action::DeleteIndex => RowChange::Cleared,
                Action::Named if shape.definition.earlier_rows.is_none() => RowChange::Created,
                _ => continue,
            });
        }
        Ok(changes)
    }
}

impl<R: RowType<Key: Clone> + Clone> Clone for RowChange<R> {
    fn clone(&self) -> Self {
        match self {
            Self::Stored(key, row) => Self::Stored(key.clone(), row.clone()),
            Self::Deleted(key) => Self::Deleted(key.clone()),
            Self::TooLong(key) => Self::TooLong(key.clone()),
            Self::Cleared => Self::Cleared,
            Self::Created => Self::Created,
        }
    }
}

impl<R: RowType<Key: fmt::Debug> + fmt::Debug> fmt::Debug for RowChange<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stored(key, row) => f.debug_tuple("Stored").field(key).field(row).finish(),
            Self::Deleted(key) => f.debug_tuple("Deleted").field(key).finish(),
            Self::TooLong(key) => f.debug_tuple("TooLong").field(key).finish(),
            Self::Cleared => f.write_str("Cleared"),
            Self::Created => f.write_str("Created"),
        }
    }
}

impl<R: RowType<Key: PartialEq> + PartialEq> PartialEq for RowChange<R> {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Stored(key, row), Self::Stored(other_key, other_row)) => {
                key == other_key && row == other_row
            }
            (Self::Deleted(key), Self::Deleted(other))
            | (Self::TooLong(key), Self::TooLong(other)) => key == other,
            (Self::Cleared, Self::Cleared) | (Self::Created, Self::Created) => true,
            _ => false,
        }
    }
}
