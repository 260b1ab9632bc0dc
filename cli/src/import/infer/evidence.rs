//! What all the cells of a column could be.

use tamarack::Datum;

use super::number::Traits;
use super::{boolean, date, is_placeholder, is_uuid, looks_typed, number, unguarded};
use crate::import::options::{DateOrder, DecimalMark, Options};
use crate::import::row::Mark;

pub(super) const MARKS: [DecimalMark; 2] = [DecimalMark::Point, DecimalMark::Comma];
pub(super) const ORDERS: [DateOrder; 2] = [DateOrder::Dmy, DateOrder::Mdy];

/// A cell to cite.
#[derive(Clone)]
pub(super) struct Example {
    pub(super) line: u64,
    pub(super) text: String,
}

/// The *values* are the cells that are not empty and no placeholders.
#[derive(Clone, Default)]
pub(in crate::import) struct Evidence {
    pub(super) values: u64,
    pub(super) quoted_values: u64,
    pub(super) quoted_empties: u64,
    pub(super) placeholders: u64,
    /// The placeholders that are `NaN`.
    pub(super) nans: u64,
    pub(super) first_placeholder: Option<String>,
    pub(super) guarded: u64,
    /// For each decimal mark, unless a value is no number with it.
    pub(super) numbers: [Option<Traits>; 2],
    /// For each order, whether every value is a date in it.
    pub(super) are_dates: [bool; 2],
    pub(super) dates: DateTraits,
    pub(super) are_booleans: bool,
    pub(super) are_uuids: bool,
    /// The first value that depends on the decimal mark, or on the order.
    pub(super) doubt: Option<Example>,
    /// The value after which it could only be text, unless that was the first.
    pub(super) spoiler: Option<(u64, Example)>,
    pub(super) start: Start,
    is_text: bool,
}

/// A column's first values, for when an odd one comes too early to follow a run.
#[derive(Clone, Default)]
pub(super) struct Start {
    seen: u32,
    typed: u32,
    first_odd: Option<Example>,
}

impl Start {
    const LEN: u32 = 100;

    fn add(&mut self, text: &str, line: u64) {
        self.seen += 1;
        match looks_typed(text) {
            true => self.typed += 1,
            false => _ = self.first_odd.get_or_insert_with(|| Example::new(text, line)),
        }
    }

    /// The first that is text, if few are.
    pub(super) fn odd_one(&self) -> Option<&Example> {
        self.first_odd.as_ref().filter(|_| self.typed * 3 >= self.seen * 2)
    }
}

impl Example {
    fn new(text: &str, line: u64) -> Self {
        Self { line, text: text.chars().take(100).collect() }
    }
}

#[derive(Clone, Default)]
pub(super) struct DateTraits {
    pub(super) has_time: bool,
    pub(super) has_utc: bool,
    pub(super) has_local: bool,
    pub(super) has_other_than_iso: bool,
    pub(super) short_year: Option<Example>,
}

impl Evidence {
    pub(in crate::import) fn new(options: &Options) -> Self {
        Self {
            numbers: MARKS
                .map(|mark| options.decimal.is_none_or(|it| it == mark).then(Traits::default)),
            are_dates: ORDERS.map(|order| options.date_order.is_none_or(|it| it == order)),
            are_booleans: true,
            are_uuids: true,
            ..Self::default()
        }
    }

    /// Whether every cell is null.
    pub(in crate::import) fn is_empty(&self) -> bool {
        self.values + self.placeholders == 0
    }

    pub(in crate::import) fn has_quoted_empty(&self) -> bool {
        self.quoted_empties > 0
    }

    #[inline]
    pub(in crate::import) fn add(&mut self, text: &str, mark: Mark, line: u64, options: &Options) {
        self.quoted_empties += u64::from(text.is_empty() && mark != Mark::Bare);
        self.guarded += u64::from(unguarded(text).is_some());
        if self.start.seen < Start::LEN
            && !text.is_empty()
            && !is_placeholder(text.trim(), &options.nulls)
        {
            self.start.add(text, line);
        }
        if self.is_text || text.is_empty() {
            return;
        }
        let trimmed = text.trim();
        if trimmed.is_empty() || is_placeholder(trimmed, &options.nulls) {
            self.placeholders += 1;
            self.nans += u64::from(trimmed == "NaN");
            self.first_placeholder.get_or_insert_with(|| text.into());
        } else {
            self.add_value(trimmed, line, options);
            self.quoted_values += u64::from(mark == Mark::Quoted);
        }
    }

    #[inline]
    fn add_value(&mut self, text: &str, line: u64, options: &Options) {
        let example = || Example::new(text, line);
        let mut has_mark = false;
        for (traits, mark) in self.numbers.iter_mut().zip(MARKS) {
            let Some(known) = traits else { continue };
            match number::scan(text, mark) {
                Some(found) => {
                    has_mark |= found.has_fraction;
                    known.add(found);
                }
                None => *traits = None,
            }
        }
        let depends_on_order =
            self.are_dates != [false; 2] && self.add_date(text, options, example);
        if self.doubt.is_none() && (has_mark || depends_on_order) {
            self.doubt = Some(example());
        }
        self.are_booleans = self.are_booleans && boolean(text).is_some();
        self.are_uuids = self.are_uuids && is_uuid(text);
        self.is_text = matches!(self.numbers, [None, None])
            && self.are_dates == [false; 2]
            && !self.are_booleans
            && !self.are_uuids;
        if self.is_text && self.values > 0 {
            self.spoiler = Some((self.values, example()));
        }
        self.values += 1;
    }

    /// Returns whether the order matters for it.
    fn add_date(&mut self, text: &str, options: &Options, example: impl Fn() -> Example) -> bool {
        let (dates, mut depends_on_order) = (&mut self.dates, false);
        let (has_time, is_utc) =
            match options.date_format.as_ref().and_then(|format| date::by_format(format, text)) {
                Some(value) => {
                    (!matches!(value, Datum::Date(_)), matches!(value, Datum::Timestamp(_)))
                }
                None => {
                    let Some(written) = date::scan(text) else {
                        self.are_dates = [false; 2];
                        return false;
                    };
                    depends_on_order = !written.is_same_either_way();
                    let exists = written.value(ORDERS[0]).is_some();
                    self.are_dates[0] &= exists;
                    self.are_dates[1] &=
                        if depends_on_order { written.value(ORDERS[1]).is_some() } else { exists };
                    dates.has_other_than_iso |= !written.is_iso;
                    if written.has_short_year {
                        dates.short_year.get_or_insert_with(example);
                    }
                    (written.time.is_some(), written.is_utc)
                }
            };
        dates.has_time |= has_time;
        *(if is_utc { &mut dates.has_utc } else { &mut dates.has_local }) = true;
        depends_on_order
    }
}
