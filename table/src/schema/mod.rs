//! What a table's rows consist of, and how they are keyed and indexed.

mod builder;
mod column;

use std::fmt;
use std::sync::Arc;

pub use builder::{MAX_COLUMNS, MAX_INDEXES, SchemaBuilder};
pub use column::Column;
use foldhash::HashMap;
use tamarack_query::internal::{Direction, parse_column_list, quote, unknown_name};
use tamarack_query::{DataType, Datum};
use tamarack_txn::{Error, ErrorKind, Result};

const HIDDEN_KEY: &str = "_rowid";

/// The columns, keys and indexes of a table or a view. It is cheap to clone.
///
/// [`#[derive(Row)]`](crate::Row) makes one from a struct, and [`builder`](Schema::builder) at run
/// time. It is shown as `Item(id: i64, shelf: i32?) primary key (id) index (shelf)`.
#[derive(Clone)]
pub struct Schema(Arc<Named>);

struct Named {
    parts: Parts,
    places: HashMap<String, usize>,
}

#[derive(Clone, Default)]
pub(crate) struct Parts {
    pub(crate) name: String,
    pub(crate) columns: Vec<Column>,
    pub(crate) key: Vec<KeyPart>,
    pub(crate) indexes: Vec<IndexSpec>,
    /// Stored columns that may be lost.
    pub(crate) dropped: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct KeyPart {
    pub(crate) column: usize,
    pub(crate) direction: Direction,
}

/// As it was declared.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct IndexSpec {
    pub(crate) parts: Vec<KeyPart>,
    pub(crate) is_unique: bool,
}

impl From<Parts> for Schema {
    fn from(parts: Parts) -> Self {
        let places =
            parts.columns.iter().enumerate().map(|(place, it)| (it.name.clone(), place)).collect();
        Self(Arc::new(Named { parts, places }))
    }
}

impl Schema {
    /// Starts the schema of a table with this name.
    pub fn builder(name: impl Into<String>) -> SchemaBuilder {
        SchemaBuilder::new(name.into())
    }

    /// Starts from this one, to open a table with more or fewer columns or indexes.
    pub fn to_builder(&self) -> SchemaBuilder {
        SchemaBuilder::like(self)
    }

    /// The table's name.
    pub fn name(&self) -> &str {
        &self.parts().name
    }

    /// In the order of their declaration, [hidden](Column::is_hidden) ones included.
    #[inline]
    pub fn columns(&self) -> &[Column] {
        &self.parts().columns
    }

    /// The column with this name.
    pub fn column(&self, name: &str) -> Option<&Column> {
        self.find(name).map(|place| &self.columns()[place])
    }

    /// The columns of the primary key, in its order. A view may have none.
    pub fn key_columns(&self) -> impl ExactSizeIterator<Item = &Column> {
        self.key().iter().map(|part| &self.columns()[part.column])
    }

    /// The primary key as it is declared, such as `shelf, -id`, unless there is none or it is hidden.
    pub fn primary_key(&self) -> Option<String> {
        self.key_columns().any(|it| !it.is_hidden).then(|| self.spell(self.key()))
    }

    /// The alternate keys, as they are declared.
    pub fn alternate_keys(&self) -> Vec<String> {
        self.spell_indexes(true)
    }

    /// The secondary indexes, as they are declared.
    pub fn indexes(&self) -> Vec<String> {
        self.spell_indexes(false)
    }

    fn spell_indexes(&self, is_unique: bool) -> Vec<String> {
        let indexes = self.parts().indexes.iter().filter(|it| it.is_unique == is_unique);
        indexes.map(|index| self.spell(&index.parts)).collect()
    }

    pub(crate) fn spell(&self, parts: &[KeyPart]) -> String {
        let spell = |it: &KeyPart| {
            format!("{}{}", sign(it.direction), quote(&self.columns()[it.column].name))
        };
        parts.iter().map(spell).collect::<Vec<String>>().join(", ")
    }

    #[inline]
    pub(crate) fn parts(&self) -> &Parts {
        &self.0.parts
    }

    #[inline]
    pub(crate) fn key(&self) -> &[KeyPart] {
        &self.parts().key
    }

    #[inline]
    pub(crate) fn find(&self, name: &str) -> Option<usize> {
        self.0.places.get(name).copied()
    }

    pub(crate) fn place(&self, name: &str) -> Result<usize> {
        self.find(name).ok_or_else(|| Error::new(ErrorKind::InvalidArgument, self.unknown(name)))
    }

    fn unknown(&self, name: &str) -> String {
        unknown_name("column", name, self.columns().iter().map(Column::name))
    }

    /// Reads a list of its columns to sort by, such as `a, -b` or `+a-!b`.
    pub(crate) fn parse_order(&self, text: &str) -> Result<Vec<KeyPart>> {
        let mut parts: Vec<KeyPart> = Vec::new();
        for (name, direction, span) in parse_column_list(text)? {
            let problem = match self.find(&name) {
                None => self.unknown(&name),
                Some(column) if parts.iter().any(|it| it.column == column) => {
                    format!("{name:?} is in the list twice")
                }
                Some(column) if self.columns()[column].data_type == DataType::Opaque => {
                    format!("{name:?} is opaque, and so has no order")
                }
                Some(column) => {
                    // Where there is no null, its place must not tell two declarations apart.
                    let is_null_low = direction.is_null_low && self.columns()[column].is_nullable;
                    parts.push(KeyPart {
                        column,
                        direction: Direction { is_null_low, ..direction },
                    });
                    continue;
                }
            };
            return Err(Error::query(format!("{problem} (in {text:?})"), span));
        }
        Ok(parts)
    }

    /// The same, with a hidden automatic key if it declares none.
    pub(crate) fn with_some_key(&self) -> Self {
        if !self.key().is_empty() {
            return self.clone();
        }
        let (mut parts, mut name) = (self.parts().clone(), HIDDEN_KEY.to_owned());
        while self.find(&name).is_some() {
            name.push('_');
        }
        parts.key.push(KeyPart { column: parts.columns.len(), direction: Direction::default() });
        parts
            .columns
            .push(Column { is_hidden: true, ..Column::new(name, DataType::I64).automatic() });
        parts.into()
    }

    /// As a view has it.
    pub(crate) fn unindexed(&self) -> Self {
        Parts { indexes: Vec::new(), dropped: Vec::new(), ..self.parts().clone() }.into()
    }

    pub(crate) fn has_hidden_key(&self) -> bool {
        self.key_columns().any(|column| column.is_hidden)
    }

    pub(crate) fn key_of(&self, row: &[Datum]) -> Vec<Datum> {
        self.key().iter().map(|part| row[part.column].clone()).collect()
    }

    /// Such as `shelf = 10, id = 1`.
    pub(crate) fn show<'a>(
        &self,
        parts: &[KeyPart],
        values: impl IntoIterator<Item = &'a Datum>,
    ) -> String {
        let show = |(part, value): (&KeyPart, &Datum)| {
            format!(
                "{} = {}",
                quote(&self.columns()[part.column].name).escape_debug(),
                value.abridged()
            )
        };
        parts.iter().zip(values).map(show).collect::<Vec<String>>().join(", ")
    }

    /// The same, for the values in a whole row.
    pub(crate) fn show_in(&self, parts: &[KeyPart], row: &[Datum]) -> String {
        self.show(parts, parts.iter().map(|part| &row[part.column]))
    }
}

pub(crate) fn sign(direction: Direction) -> &'static str {
    match (direction.is_descending, direction.is_null_low) {
        (false, false) => "",
        (false, true) => "+!",
        (true, false) => "-",
        (true, true) => "-!",
    }
}

/// The order of the indexes does not count, and neither do former names and dropped columns.
impl PartialEq for Schema {
    fn eq(&self, other: &Self) -> bool {
        let (ours, theirs) = (self.parts(), other.parts());
        Arc::ptr_eq(&self.0, &other.0)
            || ((&ours.name, &ours.columns, &ours.key)
                == (&theirs.name, &theirs.columns, &theirs.key)
                && ours.indexes.len() == theirs.indexes.len()
                && ours.indexes.iter().all(|index| theirs.indexes.contains(index)))
    }
}

impl Eq for Schema {}

impl fmt::Display for Schema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns: Vec<String> =
            self.columns().iter().filter(|it| !it.is_hidden).map(Column::to_string).collect();
        write!(f, "{}({})", self.name(), columns.join(", "))?;
        self.primary_key().iter().try_for_each(|key| write!(f, " primary key ({key})"))?;
        self.alternate_keys().iter().try_for_each(|key| write!(f, " alternate key ({key})"))?;
        self.indexes().iter().try_for_each(|index| write!(f, " index ({index})"))
    }
}

impl fmt::Debug for Schema {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}
