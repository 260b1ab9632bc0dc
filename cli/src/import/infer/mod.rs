//! Finding the type of a column, and reading its cells as that.

mod date;
mod decision;
mod evidence;
mod number;
mod reading;

pub(super) use decision::{Habits, Quoting};
pub(super) use evidence::Evidence;
pub(super) use reading::Reading;

use super::options::{DateOrder, DecimalMark};

/// What stands for a missing number or date, in lower case.
const PLACEHOLDERS: [&str; 15] = [
    "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "nat", "null", "none", "\\n", "-", "--",
    "?", ".",
];

/// `given` are the user's, if there are any. `text` is trimmed.
#[inline]
fn is_placeholder(text: &str, given: &[String]) -> bool {
    match given {
        [] => {
            text.len() <= 4
                && !text.starts_with(|it: char| it.is_ascii_digit())
                && PLACEHOLDERS.iter().any(|it| text.eq_ignore_ascii_case(it))
        }
        given => given.iter().any(|it| it == text),
    }
}

fn boolean(text: &str) -> Option<bool> {
    [("false", false), ("true", true)]
        .into_iter()
        .find(|it| text.eq_ignore_ascii_case(it.0))
        .map(|it| it.1)
}

/// Only the form that it would be shown in again.
fn is_uuid(text: &str) -> bool {
    let fits = |(place, byte): (usize, u8)| {
        if matches!(place, 8 | 13 | 18 | 23) {
            byte == b'-'
        } else {
            matches!(byte, b'0'..=b'9' | b'a'..=b'f')
        }
    };
    text.len() == 36 && text.bytes().enumerate().all(fits)
}

/// Whether a cell could be something other than text.
pub(super) fn looks_typed(text: &str) -> bool {
    let text = text.trim();
    [DecimalMark::Point, DecimalMark::Comma]
        .into_iter()
        .any(|mark| number::scan(text, mark).is_some())
        || date::scan(text).is_some_and(|it| {
            [DateOrder::Dmy, DateOrder::Mdy].into_iter().any(|order| it.value(order).is_some())
        })
        || boolean(text).is_some()
        || is_uuid(text)
}

/// Whether an import gives back this text if it is written with no quotes.
pub(crate) fn reads_as_text(text: &str) -> bool {
    !text.is_empty() && text.trim().len() == text.len() && !looks_typed(text)
}

/// The text under an apostrophe that keeps a spreadsheet from running it.
#[inline]
pub(super) fn unguarded(text: &str) -> Option<&str> {
    text.strip_prefix('\'').filter(|rest| crate::quoting::needs_apostrophe(rest))
}
