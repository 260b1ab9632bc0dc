//! Dates, times and booleans as integers that sort as they do.

use tamarack_query::{DataType, Date, DateTime, Datum, Timestamp};

/// Years near it take the fewest bytes.
const BASE_YEAR: i128 = 2000;
const NANOS_A_SECOND: i128 = 1_000_000_000;
const NANOS_A_DAY: i128 = 24 * 60 * 60 * NANOS_A_SECOND;

fn of_date(date: Date) -> i128 {
    (i128::from(date.year()) - BASE_YEAR) * 512
        + i128::from(date.month()) * 32
        + i128::from(date.day())
}

fn to_date(ordinal: i128) -> Option<Date> {
    let (year, rest) = (ordinal.div_euclid(512) + BASE_YEAR, ordinal.rem_euclid(512));
    Date::new(year.try_into().ok()?, (rest / 32) as i8, (rest % 32) as i8).ok()
}

pub(super) fn ordinal(value: &Datum) -> i128 {
    match value {
        Datum::Bool(value) => (*value).into(),
        Datum::BigInt(value) => value.to_i128().unwrap_or_default(),
        Datum::Date(date) => of_date(*date),
        Datum::DateTime(time) => {
            let seconds = [time.hour(), time.minute(), time.second()]
                .iter()
                .fold(0, |sum, &it| sum * 60 + i128::from(it));
            of_date(time.date()) * NANOS_A_DAY
                + seconds * NANOS_A_SECOND
                + i128::from(time.subsec_nanosecond())
        }
        Datum::Timestamp(instant) => instant.as_nanosecond(),
        _ => unreachable!("{value:?} was not checked against its column's type"),
    }
}

pub(super) fn from_ordinal(ordinal: i128, data_type: DataType) -> Option<Datum> {
    match data_type {
        DataType::Bool => (0..=1).contains(&ordinal).then_some(Datum::Bool(ordinal == 1)),
        DataType::Date => to_date(ordinal).map(Datum::Date),
        DataType::DateTime => {
            let (date, nanos) =
                (to_date(ordinal.div_euclid(NANOS_A_DAY))?, ordinal.rem_euclid(NANOS_A_DAY) as i64);
            let (seconds, fraction) =
                (nanos / NANOS_A_SECOND as i64, nanos % NANOS_A_SECOND as i64);
            let [hour, minute, second] =
                [seconds / 3600, seconds / 60 % 60, seconds % 60].map(|it| it as i8);
            let time = DateTime::new(
                date.year(),
                date.month(),
                date.day(),
                hour,
                minute,
                second,
                fraction as i32,
            );
            time.ok().map(Datum::DateTime)
        }
        _ => Timestamp::from_nanosecond(ordinal).ok().map(Datum::Timestamp),
    }
}
