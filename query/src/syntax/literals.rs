//! Numbers, and what is in quotes.

use bigdecimal::num_bigint;

use crate::{BigInt, DataType, Datum, Decimal, MAX_DIGITS};

/// What was read and its length; or the length at fault, and why.
type Read = Result<(String, usize), (usize, &'static str)>;

/// `rest` begins with the quote.
pub(super) fn text(rest: &str) -> Read {
    let (mut characters, mut text) = (rest.char_indices(), String::new());
    let quote = characters.next().map(|it| it.1);
    while let Some((at, character)) = characters.next() {
        text.push(match character {
            _ if Some(character) == quote => return Ok((text, at + 1)),
            '\\' => match characters.next().map(|it| it.1) {
                Some('0') => '\0',
                Some('b') => '\u{8}',
                Some('t') => '\t',
                Some('n') => '\n',
                Some('f') => '\u{c}',
                Some('r') => '\r',
                Some(same @ ('\\' | '\'' | '"')) => same,
                _ => {
                    return Err((
                        at + 1,
                        "this text has an unknown escape; write a backslash twice",
                    ));
                }
            },
            _ => character,
        });
    }
    Err((rest.len(), "this text has no closing quote"))
}

/// `rest` begins with the backtick. Two in a row stand for one.
pub(super) fn quoted_name(rest: &str) -> Read {
    let mut end = 1;
    while let Some(len) = rest[end..].find('`') {
        end += len + 1;
        if !rest[end..].starts_with('`') {
            return Ok((rest[1..end - 1].replace("``", "`"), end));
        }
        end += 1;
    }
    Err((rest.len(), "this name has no closing backtick"))
}

/// `rest` begins with a digit. The length takes in any letters that follow.
pub(super) fn number_len(rest: &str) -> usize {
    let (bytes, is_hex) = (rest.as_bytes(), rest.starts_with("0x") || rest.starts_with("0X"));
    let belongs = |&at: &usize| match bytes[at] {
        b'.' => bytes.get(at + 1).is_some_and(u8::is_ascii_digit),
        b'+' | b'-' => !is_hex && matches!(bytes[at - 1], b'e' | b'E'),
        byte => byte.is_ascii_alphanumeric() || byte == b'_',
    };
    (0..bytes.len()).take_while(belongs).count()
}

pub(super) fn number(written: &str, is_negative: bool) -> Option<(Datum, DataType)> {
    let text = written.replace('_', "").to_ascii_lowercase();
    let (radix, text, suffixes): (u32, &str, &[char]) = match text.split_at_checked(2) {
        Some(("0x", digits)) => (16, digits, &['l', 'g']),
        Some(("0b", digits)) => (2, digits, &['l', 'g']),
        _ => (10, &text, &['l', 'g', 'f', 'd']),
    };
    let digits = text.strip_suffix(suffixes).unwrap_or(text);
    let (suffix, sign) = (&text[digits.len()..], if is_negative { "-" } else { "" });
    if digits.len() > MAX_DIGITS as usize {
        return None;
    }
    let signed = format!("{sign}{digits}");
    let float =
        |value: f64, data_type| value.is_finite().then_some((Datum::Float(value), data_type));
    let whole = num_bigint::BigInt::parse_bytes(signed.as_bytes(), radix);
    match (suffix, whole.map(|whole| Datum::from(BigInt::new(whole)))) {
        ("f", _) => float(signed.parse::<f32>().ok()?.into(), DataType::F32),
        ("d", _) | ("", None) if radix == 10 => float(signed.parse().ok()?, DataType::F64),
        ("g", None) if radix == 10 => {
            Some((Datum::Decimal(Decimal::parse(&signed)?), DataType::Decimal))
        }
        (_, whole) => {
            let (whole, types): (Datum, &[DataType]) = match suffix {
                "l" => (whole?, &[DataType::I64]),
                "g" => (whole?, &[DataType::BigInt]),
                _ => (whole?, &[DataType::I32, DataType::I64, DataType::BigInt]),
            };
            let data_type = *types.iter().find(|&&it| whole.is_of(it))?;
            Some((whole, data_type))
        }
    }
}
