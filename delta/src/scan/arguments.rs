//! A filter's arguments in a form that can be serialized.

use serde::{Deserialize, Serialize};
use tamarack_base::Result;
use tamarack_query::internal::ArgumentKind;
use tamarack_table::Datum;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Argument {
    Null,
    Text(String),
    Bytes(Vec<u8>),
    /// As bits, since JSON has no NaN.
    Float(u64),
    List(Vec<Argument>),
    /// The name of a type, and a value of it as text.
    Written(String, String),
}

impl Argument {
    pub(super) fn of(value: &Datum) -> Self {
        match (value, ArgumentKind::of(value)) {
            (Datum::Text(text), _) => Self::Text(text.clone()),
            (Datum::Bytes(bytes), _) => Self::Bytes(bytes.clone()),
            (Datum::Float(value), _) => Self::Float(value.to_bits()),
            (Datum::List(items), _) => Self::List(items.iter().map(Self::of).collect()),
            (_, ArgumentKind::Of(it)) => Self::Written(it.to_string(), value.to_string()),
            _ => Self::Null,
        }
    }

    pub(super) fn value(&self) -> Result<Datum> {
        Ok(match self {
            Self::Null => Datum::Null,
            Self::Text(text) => Datum::Text(text.clone()),
            Self::Bytes(bytes) => Datum::Bytes(bytes.clone()),
            Self::Float(bits) => Datum::Float(f64::from_bits(*bits)),
            Self::List(items) => Datum::List(items.iter().map(Self::value).collect::<Result<_>>()?),
            Self::Written(name, text) => Datum::Text(text.clone()).convert(name.parse()?)?,
        })
    }
}
