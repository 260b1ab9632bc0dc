//! One column of a schema.

use std::fmt;
use std::ops::RangeInclusive;

use tamarack_query::internal::quote;
use tamarack_query::{ColumnValue, DataType, Datum, ToDatum};
use tamarack_txn::{Error, ErrorKind, Result};

/// A name and a type. It is not nullable unless it is made so.
#[derive(Clone, Debug)]
#[must_use]
pub struct Column {
    pub(crate) name: String,
    pub(crate) data_type: DataType,
    pub(crate) is_nullable: bool,
    pub(crate) is_hidden: bool,
    pub(crate) automatic: Option<RangeInclusive<i64>>,
    pub(crate) default: Option<Datum>,
    pub(crate) former_names: Vec<String>,
}

impl Column {
    /// A column of that type.
    pub fn new(name: impl Into<String>, data_type: DataType) -> Self {
        Self {
            name: name.into(),
            data_type,
            is_nullable: false,
            is_hidden: false,
            automatic: None,
            default: None,
            former_names: Vec::new(),
        }
    }

    /// The column that a field of type `T` makes.
    pub fn of<T: ColumnValue>(name: impl Into<String>) -> Self {
        Self::new(name, T::TYPE).nullable(T::IS_NULLABLE)
    }

    /// Sets whether it may be null.
    pub fn nullable(self, is_nullable: bool) -> Self {
        Self { is_nullable, ..self }
    }

    /// Has the table pick the value when a new row has 0 or leaves it unset: one more than the
    /// highest so far, starting at 1. It must be a 32 or 64-bit integer, last in the primary key.
    ///
    /// A value whose insert was rolled back is skipped. The highest, if it is deleted, may be given
    /// again after a reopening.
    pub fn automatic(self) -> Self {
        let highest = self.data_type.integer_range().map_or(0, |range| range.1);
        self.automatic_in(1..=i64::try_from(highest).unwrap_or(i64::MAX))
    }

    /// As [`automatic`](Column::automatic), within a range of positive values. Past its end, the
    /// free values in it are used.
    pub fn automatic_in(self, range: RangeInclusive<i64>) -> Self {
        Self { automatic: Some(range), ..self }
    }

    /// The value in a new [`Record`](crate::Record) that leaves it unset, and in the rows that are
    /// there when the column is added. Without one, those get null or else [zero](Datum::zero).
    pub fn default_value(self, value: impl ToDatum) -> Self {
        Self { default: Some(value.to_datum()), ..self }
    }

    /// Takes over the values of the stored column with this name, if the table has none with the
    /// new name yet.
    pub fn renamed_from(mut self, former_name: impl Into<String>) -> Self {
        self.former_names.push(former_name.into());
        self
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The type of its values.
    pub fn data_type(&self) -> DataType {
        self.data_type
    }

    /// Whether it may be null.
    pub fn is_nullable(&self) -> bool {
        self.is_nullable
    }

    /// Its [default value](Column::default_value), if it has one.
    pub fn default_datum(&self) -> Option<&Datum> {
        self.default.as_ref()
    }

    /// Whether the table picks its value.
    pub fn is_automatic(&self) -> bool {
        self.automatic.is_some()
    }

    /// Whether `*` leaves it out. That is so for the key of a table that declares none, and for the
    /// column that says whether a joined row is there.
    pub fn is_hidden(&self) -> bool {
        self.is_hidden
    }

    /// Converts a value exactly to what the column holds.
    #[inline]
    pub(crate) fn admit(&self, value: Datum) -> Result<Datum> {
        match value {
            _ if value.is_of(self.data_type) => Ok(value),
            Datum::Null if !self.is_nullable => Err(self.refusal("cannot be null")),
            _ => value.convert(self.data_type).map_err(|it| self.blame(&it)),
        }
    }

    #[cold]
    pub(crate) fn blame(&self, error: &Error) -> Error {
        error.context(format_args!("in column {:?}", self.name))
    }

    #[cold]
    pub(crate) fn refusal(&self, why: &str) -> Error {
        Error::new(ErrorKind::Conversion, format!("column {:?} {why}", self.name))
    }

    /// Whether it can hold every value of `other`.
    pub(crate) fn can_hold(&self, other: &Self) -> bool {
        other.data_type.widens_to(self.data_type) && (self.is_nullable || !other.is_nullable)
    }
}

/// Former names do not count.
impl PartialEq for Column {
    fn eq(&self, other: &Self) -> bool {
        (&self.name, self.data_type, self.is_nullable)
            == (&other.name, other.data_type, other.is_nullable)
            && (self.is_hidden, &self.automatic) == (other.is_hidden, &other.automatic)
            && self.default == other.default
    }
}

impl Eq for Column {}

/// Such as `id: i64 automatic` or `shelf: i32? = 10`.
impl fmt::Display for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, nullable) = (quote(&self.name), if self.is_nullable { "?" } else { "" });
        write!(f, "{name}: {}{nullable}", self.data_type)?;
        if let Some(range) = &self.automatic {
            let is_whole = Self::new("", self.data_type).automatic().automatic == self.automatic;
            if is_whole { f.write_str(" automatic") } else { write!(f, " automatic {range:?}") }?;
        }
        self.default.iter().try_for_each(|value| write!(f, " = {}", value.abridged()))
    }
}
