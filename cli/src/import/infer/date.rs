//! Dates and times as people write them.

use tamarack::{DataType, Date, DateTime, Datum, Timestamp};

use crate::import::options::DateOrder;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// A date that has been taken apart, and may not exist.
#[derive(Clone, Copy)]
pub(super) struct Written {
    year: i16,
    /// The day and the month, unless it depends on the order.
    pair: [i8; 2],
    pub(super) depends_on_order: bool,
    pub(super) is_iso: bool,
    pub(super) has_short_year: bool,
    /// Hours, minutes and seconds, and nanoseconds.
    pub(super) time: Option<([i8; 3], i32)>,
    pub(super) is_utc: bool,
}

struct Scanner<'a>(&'a [u8]);

/// A value and how many digits it had, which is none for the name of a month.
type Part = (i16, usize);

impl Scanner<'_> {
    #[inline]
    fn take(&mut self, text: &str) -> bool {
        let is_there =
            self.0.get(..text.len()).is_some_and(|it| it.eq_ignore_ascii_case(text.as_bytes()));
        self.0 = &self.0[if is_there { text.len() } else { 0 }..];
        is_there
    }

    #[inline]
    fn number(&mut self, most_digits: usize) -> Option<(i32, usize)> {
        let (digits, rest) =
            self.0.split_at(self.0.iter().take_while(|it| it.is_ascii_digit()).count());
        self.0 = rest;
        (1..=most_digits).contains(&digits.len()).then(|| {
            (digits.iter().fold(0, |sum, it| sum * 10 + i32::from(it - b'0')), digits.len())
        })
    }

    #[inline]
    fn part(&mut self) -> Option<Part> {
        let letters = self.0.iter().take(10).take_while(|it| it.is_ascii_alphabetic()).count();
        if letters == 0 {
            return self.number(4).map(|(value, digits)| (value as i16, digits));
        }
        let is_it =
            |name: &&'static str| [3, name.len()].contains(&letters) && self.take(&name[..letters]);
        MONTHS.iter().position(is_it).map(|place| (place as i16 + 1, 0))
    }

    #[inline]
    fn separator(&mut self) -> Option<u8> {
        let (&separator, rest) = self.0.split_first().filter(|it| b"-/., ".contains(it.0))?;
        self.0 = if separator == b',' { rest.strip_prefix(b" ")? } else { rest };
        Some(separator)
    }

    fn time(&mut self) -> Option<([i8; 3], i32)> {
        let mut hour = self.number(2)?.0;
        let sixtieths =
            |scanner: &mut Self| scanner.number(2).filter(|it| it.1 == 2).map(|it| it.0 as i8);
        let minute = self.take(":").then(|| sixtieths(self))??;
        let second = if self.take(":") { sixtieths(self)? } else { 0 };
        let fraction = if self.take(".") { self.number(9)? } else { (0, 9) };
        for (half, start) in [(" am", 0), (" pm", 12), ("am", 0), ("pm", 12)] {
            if self.take(half) {
                hour = (1..=12).contains(&hour).then_some(hour % 12 + start)?;
            }
        }
        Some(([hour as i8, minute, second], fraction.0 * 10_i32.pow(9 - fraction.1 as u32)))
    }
}

/// An offset other than UTC's is not taken, since a column could not keep it.
#[inline]
pub(super) fn scan(text: &str) -> Option<Written> {
    let mut scanner = Scanner(text.as_bytes());
    let (first, separator, second) = (scanner.part()?, scanner.separator()?, scanner.part()?);
    let (has_name, is_even) = (first.1 == 0 || second.1 == 0, scanner.separator()? == separator);
    let third = scanner.part()?;
    if !(has_name || (is_even && b"-/.".contains(&separator))) {
        return None;
    }
    let (year, pair, depends_on_order) = match (first.1, second.1, third.1) {
        (4, ..=2, 1 | 2) => (first, [third, second], false),
        (0, 1 | 2, 2 | 4) => (third, [second, first], false),
        (1 | 2, 0, 2 | 4) => (third, [first, second], false),
        (1 | 2, 1 | 2, 4) => (third, [first, second], separator != b'.'),
        (1 | 2, 1 | 2, 2) if separator == b'/' => (third, [first, second], true),
        _ => return None,
    };
    let has_time = scanner.take("T") || scanner.take(" ") || scanner.take(", ");
    let time = if has_time { Some(scanner.time()?) } else { None };
    let is_utc =
        has_time && ["Z", "+00:00", "+0000", "+00", " UTC"].iter().any(|zone| scanner.take(zone));
    let (is_iso, has_short_year) = (first.1 == 4 && separator == b'-' && !has_name, year.1 == 2);
    let (year, pair) =
        (if has_short_year { 2000 + year.0 } else { year.0 }, pair.map(|it| it.0 as i8));
    scanner.0.is_empty().then_some(Written {
        year,
        pair,
        depends_on_order,
        is_iso,
        has_short_year,
        time,
        is_utc,
    })
}

impl Written {
    pub(super) fn is_same_either_way(&self) -> bool {
        !self.depends_on_order || self.pair[0] == self.pair[1]
    }

    /// `None` if there is no such day or time.
    #[inline]
    pub(super) fn value(&self, order: DateOrder) -> Option<Datum> {
        let [day, month] = if self.depends_on_order && order == DateOrder::Mdy {
            [self.pair[1], self.pair[0]]
        } else {
            self.pair
        };
        let Some(([hour, minute, second], nanos)) = self.time else {
            return Date::new(self.year, month, day).ok().map(Datum::Date);
        };
        let time = Datum::DateTime(
            DateTime::new(self.year, month, day, hour, minute, second, nanos).ok()?,
        );
        if self.is_utc { time.convert(DataType::Timestamp).ok() } else { Some(time) }
    }
}

/// By a format of the user's, as the type that has all that the format gives.
pub(super) fn by_format(format: &str, text: &str) -> Option<Datum> {
    let instant = Timestamp::strptime(format, text).map(Datum::Timestamp);
    let has_time = ["%H", "%I", "%T", "%R", "%k", "%l"].iter().any(|it| format.contains(it));
    let civil = |_| {
        if has_time {
            DateTime::strptime(format, text).map(Datum::DateTime)
        } else {
            Date::strptime(format, text).map(Datum::Date)
        }
    };
    instant.or_else(civil).ok()
}
