//! Values and schemas on the wire. The order of variants and fields is the protocol.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use serde_bytes::Bytes;
use tamarack_query::internal::Direction;
use tamarack_query::{BigInt, Date, DateTime, Datum, Timestamp, ToDatum, Uuid};

use crate::row::Cells;
use crate::schema::{Column, IndexSpec, KeyPart, Parts, Schema};

/// A value that is lent to be sent, or has come.
pub(crate) struct Sent<'a>(pub(crate) Cow<'a, Datum>);

/// `L` is a list, whose items can have none: so nothing that comes can nest deeply.
#[derive(Serialize, Deserialize)]
enum Form<'a, L> {
    Null,
    Bool(bool),
    Int(i64),
    BigInt(String),
    Float(f64),
    Decimal(String),
    Text(&'a str),
    Bytes(#[serde(borrow)] &'a Bytes),
    Date(i16, i8, i8),
    /// The day, and then the hour, minute, second and nanosecond.
    DateTime(i16, i8, i8, i8, i8, i8, i32),
    /// Nanoseconds since 1970.
    Timestamp(i128),
    Uuid([u8; 16]),
    List(L),
}

#[derive(Serialize, Deserialize)]
enum NoList {}

type Whole<'a> = Form<'a, Vec<Form<'a, NoList>>>;

impl<'a, L> Form<'a, L> {
    #[inline]
    fn of(value: &'a Datum, list: impl FnOnce(&'a [Datum]) -> Option<L>) -> Option<Self> {
        Some(match value {
            Datum::Null => Self::Null,
            &Datum::Bool(value) => Self::Bool(value),
            &Datum::Int(value) => Self::Int(value),
            Datum::BigInt(value) => Self::BigInt(value.to_string()),
            &Datum::Float(value) => Self::Float(value),
            Datum::Decimal(value) => Self::Decimal(value.to_string()),
            Datum::Text(text) => Self::Text(text),
            Datum::Bytes(bytes) => Self::Bytes(Bytes::new(bytes)),
            Datum::Date(it) => Self::Date(it.year(), it.month(), it.day()),
            Datum::DateTime(it) => Self::DateTime(
                it.year(),
                it.month(),
                it.day(),
                it.hour(),
                it.minute(),
                it.second(),
                it.subsec_nanosecond(),
            ),
            Datum::Timestamp(instant) => Self::Timestamp(instant.as_nanosecond()),
            Datum::Uuid(uuid) => Self::Uuid(uuid.into_bytes()),
            Datum::List(items) => Self::List(list(items)?),
            _ => return None,
        })
    }

    #[inline]
    fn value(self, list: impl FnOnce(L) -> Option<Vec<Datum>>) -> Option<Datum> {
        Some(match self {
            Self::Null => Datum::Null,
            Self::Bool(value) => Datum::Bool(value),
            Self::Int(value) => Datum::Int(value),
            Self::BigInt(digits) => digits.parse::<BigInt>().ok()?.to_datum(),
            Self::Float(value) => Datum::Float(value),
            Self::Decimal(digits) => Datum::Decimal(digits.parse().ok()?),
            Self::Text(text) => Datum::Text(text.into()),
            Self::Bytes(bytes) => Datum::Bytes(bytes.to_vec()),
            Self::Date(year, month, day) => Datum::Date(Date::new(year, month, day).ok()?),
            Self::DateTime(year, month, day, hour, minute, second, nanosecond) => Datum::DateTime(
                DateTime::new(year, month, day, hour, minute, second, nanosecond).ok()?,
            ),
            Self::Timestamp(nanoseconds) => {
                Datum::Timestamp(Timestamp::from_nanosecond(nanoseconds).ok()?)
            }
            Self::Uuid(bytes) => Datum::Uuid(Uuid::from_bytes(bytes)),
            Self::List(items) => Datum::List(list(items)?),
        })
    }
}

impl Serialize for Sent<'_> {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let form =
            Whole::of(&self.0, |items| items.iter().map(|item| Form::of(item, |_| None)).collect());
        form.ok_or_else(|| ser::Error::custom("it is a list of lists"))?.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Sent<'_> {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = Whole::deserialize(deserializer)?
            .value(|items| items.into_iter().map(|item| item.value(|_| None)).collect());
        value
            .map(|value| Self(Cow::Owned(value)))
            .ok_or_else(|| de::Error::custom("a value is out of its range"))
    }
}

impl<'a> Sent<'a> {
    pub(crate) fn of(value: &'a Datum) -> Self {
        Self(Cow::Borrowed(value))
    }

    pub(crate) fn row(values: &'a [Datum]) -> Vec<Self> {
        values.iter().map(Self::of).collect()
    }

    pub(crate) fn cells(cells: &'a Cells) -> Vec<Option<Self>> {
        cells.iter().map(|cell| cell.as_ref().map(Self::of)).collect()
    }

    pub(crate) fn into_row(row: Vec<Self>) -> Vec<Datum> {
        row.into_iter().map(|value| value.0.into_owned()).collect()
    }

    pub(crate) fn into_cells(cells: Vec<Option<Self>>) -> Cells {
        cells.into_iter().map(|cell| cell.map(|value| value.0.into_owned())).collect()
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SentSchema {
    name: String,
    columns: Vec<SentColumn>,
    key: Vec<SentPart>,
    /// Each with whether it is unique.
    indexes: Vec<(Vec<SentPart>, bool)>,
    dropped: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct SentColumn {
    name: String,
    data_type: String,
    is_nullable: bool,
    is_hidden: bool,
    automatic: Option<RangeInclusive<i64>>,
    default: Option<Sent<'static>>,
    former_names: Vec<String>,
}

/// A column's place, whether it descends, and whether null is low.
type SentPart = (usize, bool, bool);

impl SentSchema {
    pub(crate) fn of(schema: &Schema) -> Self {
        let Parts { name, columns, key, indexes, dropped } = schema.parts().clone();
        let parts = |parts: Vec<KeyPart>| {
            parts
                .iter()
                .map(|it| (it.column, it.direction.is_descending, it.direction.is_null_low))
                .collect()
        };
        let column = |Column {
                          name,
                          data_type,
                          is_nullable,
                          is_hidden,
                          automatic,
                          default,
                          former_names,
                      }: Column| {
            let (data_type, default) =
                (data_type.to_string(), default.map(|value| Sent(Cow::Owned(value))));
            SentColumn { name, data_type, is_nullable, is_hidden, automatic, default, former_names }
        };
        let indexes =
            indexes.into_iter().map(|index| (parts(index.parts), index.is_unique)).collect();
        Self {
            name,
            columns: columns.into_iter().map(column).collect(),
            key: parts(key),
            indexes,
            dropped,
        }
    }

    pub(crate) fn schema(self) -> tamarack_txn::Result<Schema> {
        let (Self { name, key, indexes, dropped, .. }, width) = (&self, self.columns.len());
        let part = |&(column, is_descending, is_null_low): &SentPart| {
            (column < width)
                .then_some(KeyPart { column, direction: Direction { is_descending, is_null_low } })
        };
        let parts = |parts: &[SentPart]| parts.iter().map(part).collect::<Option<Vec<KeyPart>>>();
        let column = |it: &SentColumn| {
            Some(Column {
                is_nullable: it.is_nullable,
                is_hidden: it.is_hidden,
                automatic: it.automatic.clone(),
                default: it.default.as_ref().map(|value| value.0.clone().into_owned()),
                former_names: it.former_names.clone(),
                ..Column::new(&it.name, it.data_type.parse().ok()?)
            })
        };
        let whole = || {
            let indexes = indexes.iter().map(|(columns, is_unique)| {
                Some(IndexSpec { parts: parts(columns)?, is_unique: *is_unique })
            });
            let (columns, indexes) = (
                self.columns.iter().map(column).collect::<Option<_>>()?,
                indexes.collect::<Option<_>>()?,
            );
            Some(
                Parts {
                    name: name.clone(),
                    columns,
                    key: parts(key)?,
                    indexes,
                    dropped: dropped.clone(),
                }
                .into(),
            )
        };
        whole().ok_or_else(|| {
            tamarack_txn::internal::link::malformed("a schema has an unknown type or column")
        })
    }
}
