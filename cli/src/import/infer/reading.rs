//! Turning a column's cells into values.

use anyhow::{Context, Result, bail};
use tamarack::{DataType, Datum, Decimal};

use super::decision::{Habits, Quoting};
use super::{boolean, date, is_placeholder, number, unguarded};
use crate::import::options::{DateOrder, DecimalMark, Options};
use crate::import::row::Mark;
use crate::quoting::excerpt;

pub(in crate::import) struct Reading {
    data_type: DataType,
    pub(super) mark: DecimalMark,
    /// `None` if no date was seen that needs it.
    pub(super) order: Option<DateOrder>,
    pub(super) unguards: bool,
    /// `NaN` is a value only where somebody has said that the column holds floats.
    pub(super) takes_nan: bool,
    /// Quotes do not keep a cell from being null.
    are_quotes_idle: bool,
    is_empty_text_null: bool,
}

impl Reading {
    pub(super) fn new(data_type: DataType, habits: &Habits, options: &Options) -> Self {
        Self {
            data_type,
            mark: DecimalMark::Point,
            order: None,
            takes_nan: false,
            unguards: !options.exact && habits.quoting != Quoting::Json,
            are_quotes_idle: habits.quoting != Quoting::Sparing,
            is_empty_text_null: habits.quoting == Quoting::Everything
                || options.nulls.iter().any(String::is_empty),
        }
    }

    /// Text goes into the memory that `into` has.
    #[inline]
    pub(in crate::import) fn read(
        &self,
        text: &str,
        mark: Mark,
        options: &Options,
        into: &mut Datum,
    ) -> Result<()> {
        if matches!(self.data_type, DataType::Text | DataType::Char) {
            let is_null = match text {
                "" => mark == Mark::Bare || self.is_empty_text_null,
                _ => {
                    (mark == Mark::Bare || self.are_quotes_idle)
                        && options.nulls.iter().any(|null| null == text)
                }
            };
            let text = unguarded(text).filter(|_| self.unguards).unwrap_or(text);
            match into {
                _ if is_null => *into = Datum::Null,
                _ if self.data_type == DataType::Char && text.chars().count() != 1 => {
                    bail!(self.refusal(text))
                }
                Datum::Text(kept) => text.clone_into(kept),
                _ => *into = Datum::Text(text.into()),
            }
            return Ok(());
        }
        let trimmed = text.trim();
        let is_missing = match self.data_type {
            DataType::Bytes if text.is_empty() => mark == Mark::Bare || self.is_empty_text_null,
            _ if self.takes_nan && trimmed == "NaN" => false,
            _ => trimmed.is_empty() || is_placeholder(trimmed, &options.nulls),
        };
        *into = match is_missing {
            true => Datum::Null,
            false => self
                .value(trimmed, options)?
                .convert(self.data_type)
                .ok()
                .with_context(|| self.refusal(text))?,
        };
        Ok(())
    }

    pub(super) fn is_float(&self) -> bool {
        matches!(self.data_type, DataType::F32 | DataType::F64)
    }

    fn refusal(&self, text: &str) -> String {
        format!("{} is not a value of type {}", excerpt(text.as_bytes()), self.data_type)
    }

    /// What is still text after this is left to the library's own conversion.
    #[inline]
    fn value(&self, text: &str, options: &Options) -> Result<Datum> {
        let as_text = || Datum::Text(text.into());
        Ok(match self.data_type {
            DataType::I64 if let Ok(value) = text.parse() => Datum::Int(value),
            DataType::Decimal
                if self.mark == DecimalMark::Point
                    && let Ok(value) = text.parse::<Decimal>() =>
            {
                Datum::Decimal(value)
            }
            DataType::Bool => boolean(text).map_or_else(as_text, Datum::Bool),
            DataType::Date | DataType::DateTime | DataType::Timestamp => {
                self.date(text, options)?.unwrap_or_else(as_text)
            }
            DataType::Bytes | DataType::Opaque => Datum::Bytes(
                from_hex(text)
                    .with_context(|| format!("{}, in hexadecimal", self.refusal(text)))?,
            ),
            DataType::Array(_) => {
                from_json(text).with_context(|| format!("{}, in JSON", self.refusal(text)))?
            }
            data_type if data_type.is_number() => {
                let has_other_mark =
                    text.contains(if self.mark == DecimalMark::Point { ',' } else { '.' });
                let plain = match number::scan(text, self.mark) {
                    None if has_other_mark => bail!("{}; check --decimal", self.refusal(text)),
                    None => text.replace(',', "."),
                    Some(_) => number::plain(text, self.mark),
                };
                match plain.parse::<f64>() {
                    // Whoever asks for a float takes the nearest.
                    Ok(value) if self.is_float() && value.is_finite() => {
                        Datum::Float(value).convert_lossy(data_type, true)
                    }
                    _ => Datum::Text(plain),
                }
            }
            _ => as_text(),
        })
    }

    fn date(&self, text: &str, options: &Options) -> Result<Option<Datum>> {
        if let Some(value) =
            options.date_format.as_ref().and_then(|format| date::by_format(format, text))
        {
            return Ok(Some(value));
        }
        let Some(written) = date::scan(text).filter(|it| !it.has_short_year) else {
            return Ok(None);
        };
        let order = self.order.or(written.is_same_either_way().then_some(DateOrder::Dmy));
        Ok(written.value(
            order.with_context(|| format!("{} needs --date-order", excerpt(text.as_bytes())))?,
        ))
    }
}

fn from_hex(text: &str) -> Option<Vec<u8>> {
    let (pairs, []) = text.as_bytes().as_chunks() else { return None };
    let digit = |byte: u8| char::from(byte).to_digit(16);
    pairs.iter().map(|&[high, low]| Some((digit(high)? << 4 | digit(low)?) as u8)).collect()
}

fn from_json(text: &str) -> Option<Datum> {
    let items: Vec<&serde_json::value::RawValue> = serde_json::from_str(text).ok()?;
    let item =
        |raw: &str| Datum::Text(serde_json::from_str(raw).unwrap_or_else(|_| raw.to_owned()));
    Some(Datum::List(items.into_iter().map(|raw| item(raw.get())).collect()))
}
