//! From the evidence to a type, and to the way in which a column's numbers and dates are read.

use anyhow::{Result, anyhow};
use tamarack::{Column, DataType};

use super::evidence::{Evidence, Example, MARKS, ORDERS};
use super::reading::Reading;
use crate::import::options::{DateOrder, DecimalMark, Options};
use crate::progress::counted;
use crate::quoting::excerpt;

/// So many numbers or dates before the first other value make that one worth a note.
const SURPRISING_RUN: u64 = 10;

/// Which cells a file has in quotes, and so what quotes say.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::import) enum Quoting {
    /// Only those that need it, so any other is text.
    Sparing,
    /// Its text and its dates.
    Text,
    /// All but nulls. Quotes say nothing else.
    Values,
    /// Even nulls.
    Everything,
    Json,
}

/// What a whole file says of how its columns are written.
pub(in crate::import) struct Habits {
    pub(super) quoting: Quoting,
    mark: Option<DecimalMark>,
    order: Option<DateOrder>,
    has_semicolons: bool,
}

/// The one of the two that holds, if just one does.
fn only<T: Copy>(holds: [bool; 2], choices: [T; 2]) -> Option<T> {
    (holds[0] != holds[1]).then(|| choices[usize::from(holds[1])])
}

impl Habits {
    pub(in crate::import) fn new(
        columns: &[Evidence],
        quoting: Quoting,
        has_semicolons: bool,
        options: &Options,
    ) -> Self {
        let shows_mark = |side: usize| {
            columns.iter().any(|it| {
                it.numbers[side].is_some_and(|it| it.has_fraction) && it.numbers[1 - side].is_none()
            })
        };
        let shows_order =
            |side: usize| columns.iter().any(|it| it.are_dates[side] && !it.are_dates[1 - side]);
        Self {
            quoting,
            mark: options.decimal.or(if quoting == Quoting::Json {
                Some(DecimalMark::Point)
            } else {
                only([0, 1].map(shows_mark), MARKS)
            }),
            order: options.date_order.or(only([0, 1].map(shows_order), ORDERS)),
            has_semicolons,
        }
    }
}

fn ambiguous(example: &Example, column: &str, choices: &str) -> anyhow::Error {
    let (text, column) = (excerpt(example.text.as_bytes()), excerpt(column.as_bytes()));
    anyhow!(
        "line {}, column {column}: {text} {choices}; or keep the column as it is with --type {column}=text",
        example.line
    )
}

impl Evidence {
    /// The decimal mark, unless it matters and nothing settles it.
    fn mark(&self, habits: &Habits) -> Option<DecimalMark> {
        let usual = habits.mark.unwrap_or(DecimalMark::Point);
        match (self.numbers.map(|it| it.is_some()), &self.doubt) {
            ([true, true], Some(doubt)) if habits.has_semicolons || doubt.text.contains(',') => {
                habits.mark
            }
            (fits, _) => Some(only(fits, MARKS).unwrap_or(usual)),
        }
    }

    fn number_type(&self, habits: &Habits) -> Option<DataType> {
        let mark = self.mark(habits).unwrap_or(DecimalMark::Point);
        let traits = self.numbers[usize::from(mark == DecimalMark::Comma)]?;
        // Phone numbers, network addresses and codes.
        let is_doubtful = traits.group_mark == Some(' ')
            || (traits.group_mark == Some('.') && habits.mark != Some(DecimalMark::Comma))
            || (traits.has_unsigned_exponent && habits.quoting != Quoting::Json);
        match () {
            () if is_doubtful && !traits.has_fraction => None,
            () if traits.has_exponent && !traits.is_beyond_f64 => Some(DataType::F64),
            () if traits.has_exponent || traits.has_fraction => Some(DataType::Decimal),
            () => Some(if traits.is_beyond_i64 { DataType::BigInt } else { DataType::I64 }),
        }
    }

    fn date_type(&self, habits: &Habits, options: &Options) -> Option<DataType> {
        let dates = &self.dates;
        let is_foreign_to_json = habits.quoting == Quoting::Json
            && dates.has_other_than_iso
            && options.date_order.is_none();
        match (dates.has_utc, dates.has_local) {
            _ if self.are_dates == [false; 2] || is_foreign_to_json => None,
            (true, true) => None,
            (true, false) => Some(DataType::Timestamp),
            (false, _) => Some(if dates.has_time { DataType::DateTime } else { DataType::Date }),
        }
    }

    /// `None` if it has only nulls, and so could be anything.
    pub(in crate::import) fn data_type(
        &self,
        habits: &Habits,
        options: &Options,
    ) -> Option<DataType> {
        let quoting = habits.quoting;
        let has_empty_text = self.quoted_empties > 0
            && quoting == Quoting::Sparing
            && options.nulls.iter().all(|it| !it.is_empty());
        if self.values == 0 {
            let has_text = (self.placeholders > 0 && options.nulls.is_empty()) || has_empty_text;
            return has_text.then_some(DataType::Text);
        }
        let are_all_quoted = self.quoted_values == self.values;
        let is_text_by_quotes = match quoting {
            Quoting::Sparing | Quoting::Text => are_all_quoted,
            Quoting::Json => self.quoted_values > 0,
            Quoting::Values | Quoting::Everything => false,
        };
        let unquoted = || {
            self.number_type(habits)
                .or(self.are_booleans.then_some(DataType::Bool))
                .filter(|_| !is_text_by_quotes)
        };
        let typed = self
            .date_type(habits, options)
            .or_else(unquoted)
            .or(self.are_uuids.then_some(DataType::Uuid));
        Some(
            typed
                .filter(|_| !(has_empty_text || (are_all_quoted && quoting == Quoting::Sparing)))
                .unwrap_or(DataType::Text),
        )
    }

    /// How to read it as that type. It adds what that takes for granted to `notes`.
    pub(in crate::import) fn reading(
        &self,
        column: &Column,
        is_inferred: bool,
        habits: &Habits,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<Reading> {
        let (column, data_type) = (column.name(), column.data_type());
        let mut note =
            |text: String| notes.push(format!("column {}: {text}", excerpt(column.as_bytes())));
        let mut reading = Reading::new(data_type, habits, options);
        if matches!(data_type, DataType::Text | DataType::Char) {
            let after_a_run =
                self.spoiler.as_ref().filter(|it| it.0 >= SURPRISING_RUN).map(|it| &it.1);
            if let Some(example) =
                after_a_run.or(self.start.odd_one()).filter(|_| is_inferred && !options.text)
            {
                let (line, text) = (example.line, excerpt(example.text.as_bytes()));
                note(format!("kept as text, because of {text} in line {line} (--type, --null)"));
            }
            if self.guarded > 0 && reading.unguards {
                note(format!(
                    "took the apostrophe off {} that it kept from being a formula (--exact)",
                    counted(self.guarded, "cell")
                ));
            }
            return Ok(reading);
        }
        reading.takes_nan =
            reading.is_float() && !is_inferred && options.nulls.iter().all(|it| it != "NaN");
        let has_null_empties =
            habits.quoting != Quoting::Everything && data_type != DataType::Bytes;
        let empties = if has_null_empties { self.quoted_empties } else { 0 };
        let nulls = self.placeholders + empties - if reading.takes_nan { self.nans } else { 0 };
        if nulls > 0 && options.nulls.is_empty() {
            let example = excerpt(self.first_placeholder.as_deref().unwrap_or_default().as_bytes());
            note(format!("took {} such as {example} as null (--null)", counted(nulls, "cell")));
        }
        match &self.doubt {
            Some(doubt) if data_type.is_number() && self.mark(habits).is_none() => {
                return Err(ambiguous(
                    doubt,
                    column,
                    "could have a fraction or be thousands; say which with --decimal point or --decimal comma",
                ));
            }
            _ if data_type.is_number() => {
                reading.mark = self.mark(habits).unwrap_or(reading.mark);
                let traits = self.numbers[usize::from(reading.mark == DecimalMark::Comma)]
                    .unwrap_or_default();
                if reading.mark == DecimalMark::Comma
                    && traits.has_fraction
                    && options.decimal.is_none()
                {
                    note("took the comma as the decimal mark (--decimal)".into());
                }
                traits.group_mark.into_iter().for_each(|mark| {
                    note(format!("took {mark:?} as parting thousands (--decimal, --type)"))
                });
            }
            _ if !matches!(
                data_type,
                DataType::Date | DataType::DateTime | DataType::Timestamp
            ) => {}
            _ if let Some(example) = &self.dates.short_year => {
                return Err(ambiguous(
                    example,
                    column,
                    "has no century; give its form, as in --date-format '%m/%d/%y', which takes 69 to 99 as the 1900s",
                ));
            }
            Some(doubt) => {
                let choices = "could have the day or the month first; say which with --date-order dmy or --date-order mdy";
                let order = only(self.are_dates, ORDERS)
                    .or(habits.order)
                    .ok_or_else(|| ambiguous(doubt, column, choices))?;
                if options.date_order.is_none() {
                    note(format!(
                        "took dates as having the {} first (--date-order)",
                        if order == DateOrder::Dmy { "day" } else { "month" }
                    ));
                }
                reading.order = Some(order);
            }
            None => reading.order = habits.order,
        }
        Ok(reading)
    }
}
