//! Declaring a schema, and the rules that it must keep.

use tamarack_query::DataType;
use tamarack_txn::{Error, ErrorKind, Result};

use super::{Column, IndexSpec, KeyPart, Parts, Schema};

/// The most columns of a table.
pub const MAX_COLUMNS: usize = 2000;
/// The most alternate keys and secondary indexes of a table, together.
pub const MAX_INDEXES: usize = 64;
/// Of a table or a column, in bytes.
const MAX_NAME_LEN: usize = 1000;

/// A [`Schema`] in the making. Nothing is checked before [`build`](SchemaBuilder::build).
///
/// A key or an index is a list of columns, like `"shelf, -price"`. A `-` sorts that column in
/// descending order. Null is the highest value, unless `!` follows the `-` or a `+`. A name that is
/// not plain goes in backticks.
///
/// ```
/// # use tamarack_table::{Column, DataType, Schema};
/// let schema = Schema::builder("Item")
///     .column(Column::new("id", DataType::I64).automatic())
///     .column(Column::of::<Option<String>>("name"))
///     .primary_key("id")
///     .index("-name")
///     .build()?;
/// assert_eq!(schema.to_string(), "Item(id: i64 automatic, name: text?) primary key (id) index (-name)");
/// # Ok::<(), tamarack_txn::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct SchemaBuilder {
    name: String,
    columns: Vec<Column>,
    /// The names of the columns that came from another schema, and are as they were there.
    inherited: Vec<String>,
    key: Option<String>,
    /// Each with whether it is unique.
    indexes: Vec<(String, bool)>,
    dropped_indexes: Vec<String>,
    dropped_columns: Vec<String>,
}

fn invalid<T>(message: String) -> Result<T> {
    Err(Error::new(ErrorKind::InvalidArgument, message))
}

impl SchemaBuilder {
    pub(super) fn new(name: String) -> Self {
        let (columns, indexes) = (Vec::new(), Vec::new());
        Self {
            name,
            columns,
            inherited: Vec::new(),
            key: None,
            indexes,
            dropped_indexes: Vec::new(),
            dropped_columns: Vec::new(),
        }
    }

    pub(super) fn like(schema: &Schema) -> Self {
        let indexes =
            schema.parts().indexes.iter().map(|it| (schema.spell(&it.parts), it.is_unique));
        Self {
            columns: schema.columns().iter().filter(|it| !it.is_hidden).cloned().collect(),
            inherited: schema.columns().iter().map(|it| it.name.clone()).collect(),
            key: schema.primary_key(),
            indexes: indexes.collect(),
            dropped_columns: schema.parts().dropped.clone(),
            ..Self::new(schema.name().into())
        }
    }

    /// Gives the table another name, and so makes it another table.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self { name: name.into(), ..self }
    }

    /// Adds a column, or replaces the one that has its name. After [`Schema::to_builder`] it also
    /// replaces that schema's column with a [former](Column::renamed_from) name of it.
    pub fn column(mut self, column: Column) -> Self {
        let place_of = |name: &String| self.columns.iter().position(|it| it.name == *name);
        let former = column.former_names.iter().rev().filter(|it| self.inherited.contains(it));
        let replaced = [&column.name].into_iter().chain(former).find_map(place_of);
        self.inherited.retain(|name| *name != column.name);
        match replaced {
            Some(place) => self.columns[place] = column,
            None => self.columns.push(column),
        }
        self
    }

    /// Leaves a column out, and agrees to the loss of its stored values.
    pub fn drop_column(mut self, name: impl Into<String>) -> Self {
        let name = name.into();
        self.columns.retain(|column| column.name != name);
        self.dropped_columns.push(name);
        self
    }

    /// Sets the columns that identify a row and give the table its order. A stored table without
    /// them keeps its rows in the order of their insertion, under a hidden key named `_rowid`.
    pub fn primary_key(self, columns: impl Into<String>) -> Self {
        Self { key: Some(columns.into()), ..self }
    }

    /// Adds an index that no two rows may have the same values in, unless one of those is null.
    pub fn alternate_key(mut self, columns: impl Into<String>) -> Self {
        self.indexes.push((columns.into(), true));
        self
    }

    /// Adds a secondary index. Columns that come after the whole primary key are only carried
    /// along, so that queries need not load the row: the index then *covers* them.
    pub fn index(mut self, columns: impl Into<String>) -> Self {
        self.indexes.push((columns.into(), false));
        self
    }

    /// Leaves out the index or alternate key on these columns.
    pub fn drop_index(mut self, columns: impl Into<String>) -> Self {
        self.dropped_indexes.push(columns.into());
        self
    }

    /// It fails with [`InvalidArgument`](ErrorKind::InvalidArgument), saying which rule is broken.
    pub fn build(self) -> Result<Schema> {
        let name = self.name.chars().take(100).collect::<String>();
        let context = format!("the schema of table {name:?} is not valid");
        self.try_build().map_err(|it| it.escalate(ErrorKind::InvalidArgument, context))
    }

    fn try_build(mut self) -> Result<Schema> {
        let names = self.columns.iter().map(|column| &column.name).chain([&self.name]);
        if !names.into_iter().all(|name| (1..=MAX_NAME_LEN).contains(&name.len())) {
            return invalid(format!("a name must have 1 to {MAX_NAME_LEN} bytes"));
        }
        if self.columns.len() > MAX_COLUMNS || self.indexes.len() > MAX_INDEXES {
            return invalid(format!("it may have {MAX_COLUMNS} columns and {MAX_INDEXES} indexes"));
        }
        // Nothing would tell a table that has been through the swap from one that has not.
        let renamed = || self.columns.iter().filter(|it| !it.former_names.is_empty());
        for (one, other) in renamed().flat_map(|one| renamed().map(move |other| (one, other))) {
            if one.former_names.contains(&other.name)
                && other.former_names.contains(&one.name)
                && one.name != other.name
            {
                return invalid(format!(
                    "{:?} and {:?} cannot swap names in one step; rename one to a third name first",
                    one.name, other.name
                ));
            }
        }
        for column in &mut self.columns {
            column.default = column.default.take().map(|value| column.admit(value)).transpose()?;
        }
        let (name, columns, dropped) = (self.name, self.columns, self.dropped_columns);
        let mut parts = Parts { name, columns, dropped, ..Parts::default() };
        let bare = Schema::from(parts.clone());
        let list = |text: &str| match bare.parse_order(text)? {
            parts if parts.is_empty() => invalid("a key or an index needs a column".into()),
            parts => Ok(parts),
        };
        parts.key = self.key.as_deref().map(list).transpose()?.unwrap_or_default();
        let same_list =
            |left: &str, right: &str| left.replace([' ', '+'], "") == right.replace([' ', '+'], "");
        for dropped in &self.dropped_indexes {
            let Some(place) = self.indexes.iter().position(|it| same_list(&it.0, dropped)) else {
                return invalid(format!("it has no index ({dropped}) to drop"));
            };
            self.indexes.remove(place);
        }
        for (text, is_unique) in &self.indexes {
            add_index(&mut parts, IndexSpec { parts: list(text)?, is_unique: *is_unique }, text)?;
        }
        parts.columns.iter().enumerate().try_for_each(|it| check_automatic(it, &parts.key))?;
        Ok(parts.into())
    }
}

/// One that would hold nothing new is left out.
fn add_index(schema: &mut Parts, index: IndexSpec, text: &str) -> Result<()> {
    let has = |part: &KeyPart| index.parts.iter().any(|it| it.column == part.column);
    if index.is_unique && !schema.key.is_empty() && schema.key.iter().all(has) {
        return invalid(format!(
            "alternate key ({text}) has the whole primary key, so it is unique already"
        ));
    }
    let serves =
        |other: &IndexSpec| other.parts == index.parts && other.is_unique >= index.is_unique;
    if !schema.indexes.iter().any(serves)
        && (index.is_unique || !schema.key.starts_with(&index.parts))
    {
        schema.indexes.retain(|other| other.parts != index.parts);
        schema.indexes.push(index);
    }
    Ok(())
}

fn check_automatic((place, column): (usize, &Column), key: &[KeyPart]) -> Result<()> {
    use DataType::{I32, I64, U32, U64};
    let Some(range) = &column.automatic else { return Ok(()) };
    let highest = column.data_type.integer_range().map_or(0, |it| it.1);
    let rule = match () {
        () if ![I32, I64, U32, U64].contains(&column.data_type) || column.is_nullable => {
            "be a 32 or 64-bit integer that is not nullable"
        }
        () if key.last().is_none_or(|last| last.column != place) => "be last in the primary key",
        () if column.default.is_some() => "have no default",
        () if *range.start() < 1 || range.is_empty() || *range.end() as u128 > highest => {
            "have a range of positive values of its type"
        }
        () => return Ok(()),
    };
    invalid(format!("automatic column {:?} must {rule}", column.name))
}
