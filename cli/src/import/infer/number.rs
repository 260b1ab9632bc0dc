//! Numbers as people write them.

use crate::import::options::DecimalMark;

/// What can part groups of three digits, besides the mark that is not the decimal one.
const GROUP_MARKS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];
/// Longer ones are taken as text. It is far below what a decimal can hold.
const MAX_LEN: usize = 1000;

/// What one number, or any of a column's, has.
#[derive(Clone, Copy, Default)]
pub(super) struct Traits {
    pub(super) has_fraction: bool,
    pub(super) has_exponent: bool,
    /// `1e5` may as well be a code.
    pub(super) has_unsigned_exponent: bool,
    pub(super) is_beyond_i64: bool,
    pub(super) is_beyond_f64: bool,
    pub(super) group_mark: Option<char>,
}

impl Traits {
    #[inline]
    pub(super) fn add(&mut self, other: Self) {
        self.has_fraction |= other.has_fraction;
        self.has_exponent |= other.has_exponent;
        self.has_unsigned_exponent |= other.has_unsigned_exponent;
        self.is_beyond_i64 |= other.is_beyond_i64;
        self.is_beyond_f64 |= other.is_beyond_f64;
        self.group_mark = self.group_mark.or(other.group_mark);
    }
}

impl DecimalMark {
    /// It, and the other.
    fn characters(self) -> [char; 2] {
        if self == Self::Point { ['.', ','] } else { [',', '.'] }
    }
}

#[inline]
fn digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}

/// `None` unless it is a number that would lose nothing, as `0171` and `+49` would.
#[inline]
pub(super) fn scan(text: &str, mark: DecimalMark) -> Option<Traits> {
    let (whole, mut rest) = digits(text.strip_prefix('-').unwrap_or(text));
    let (mut traits, mut count, [decimal, other]) =
        (Traits::default(), whole.len(), mark.characters());
    if (count > 1 && whole.starts_with('0')) || text.len() > MAX_LEN {
        return None;
    }
    let may_have_groups = (1..=3).contains(&count) && whole != "0";
    if let Some(group_mark) = rest
        .chars()
        .next()
        .filter(|it| may_have_groups && (*it == other || GROUP_MARKS.contains(it)))
    {
        traits.group_mark = Some(group_mark);
        while let Some(group) = rest.strip_prefix(group_mark) {
            rest = Some(digits(group)).filter(|it| it.0.len() == 3)?.1;
            count += 3;
        }
    }
    traits.is_beyond_i64 = count > 18 && plain(text, mark).parse::<i64>().is_err();
    if let Some(fraction) = rest.strip_prefix(decimal) {
        let fraction = Some(digits(fraction)).filter(|it| !it.0.is_empty())?;
        (traits.has_fraction, count, rest) = (true, count + fraction.0.len(), fraction.1);
    }
    traits.is_beyond_f64 = count > f64::DIGITS as usize;
    if let Some(exponent) = rest.strip_prefix(['e', 'E']) {
        let size =
            exponent.parse::<i16>().ok().map(i16::unsigned_abs).filter(|&size| size < 1000)?;
        (traits.has_exponent, traits.has_unsigned_exponent) =
            (true, !exponent.starts_with(['+', '-']));
        traits.is_beyond_f64 |= size > 290;
        rest = "";
    }
    traits.is_beyond_f64 =
        traits.is_beyond_f64 && rest.is_empty() && !is_a_float(&plain(text, mark));
    (rest.is_empty() && count > 0).then_some(traits)
}

/// Whether the nearest float is shown with the same digits.
fn is_a_float(text: &str) -> bool {
    let digits = |text: &str| {
        let digits: String = text
            .chars()
            .take_while(|it| !matches!(it, 'e' | 'E'))
            .filter(char::is_ascii_digit)
            .collect();
        digits.trim_matches('0').to_owned()
    };
    text.parse()
        .is_ok_and(|value: f64| value.is_finite() && digits(&format!("{value:e}")) == digits(text))
}

/// With a point, and no marks between groups.
pub(super) fn plain(text: &str, mark: DecimalMark) -> String {
    let [decimal, other] = mark.characters();
    text.chars()
        .filter(|it| *it != other && !GROUP_MARKS.contains(it))
        .map(|it| if it == decimal { '.' } else { it })
        .collect()
}
