//! Numbers of any size.

use tamarack_blockfile::codec::DecodeError;
use tamarack_blockfile::codec::raw::{put_ordered_int, put_varint, take_ordered_int, take_varint};
use tamarack_query::{BigInt, DataType, Datum, Decimal};

use super::Decoded;

/// The first byte of a key. Infinities and NaN are never stored, but may be the end of a range.
const NEGATIVE_INFINITY: u8 = 2;
const NEGATIVE: u8 = 3;
const ZERO: u8 = 4;
const POSITIVE: u8 = 5;
const INFINITY: u8 = 6;
const NAN: u8 = 7;
/// After a negative number's digits, so that a longer one sorts lower.
const END: u8 = 0xFF;

/// The sign, where the point is, and the digits without the zeros at their end.
pub(super) fn put_key(out: &mut Vec<u8>, value: &Datum) {
    let Some(exact) = value.to_decimal() else {
        return out.push(match value.to_f64() {
            Some(f64::NEG_INFINITY) => NEGATIVE_INFINITY,
            Some(f64::INFINITY) => INFINITY,
            _ => NAN,
        });
    };
    let signed = exact.small().map_or_else(|| exact.unscaled().to_string(), |it| it.0.to_string());
    let (is_negative, digits) = (signed.starts_with('-'), signed.trim_start_matches('-'));
    if digits == "0" {
        return out.push(ZERO);
    }
    out.push(if is_negative { NEGATIVE } else { POSITIVE });
    put_ordered_int(out, digits.len() as i128 - i128::from(exact.scale()), is_negative);
    out.extend(digits.trim_end_matches('0').bytes().map(|it| if is_negative { !it } else { it }));
    out.extend(is_negative.then_some(END));
}

pub(super) fn read_key(body: &[u8], data_type: DataType) -> Decoded<Datum> {
    let (is_negative, mut rest) = match body {
        [ZERO] => return Ok(Datum::zero(data_type)),
        [POSITIVE, rest @ ..] => (false, rest),
        [NEGATIVE, rest @ .., END] => (true, rest),
        _ => return Err(DecodeError::OutOfRange),
    };
    let point = take_ordered_int(&mut rest, is_negative)?;
    let digits: String =
        rest.iter().map(|&it| char::from(if is_negative { !it } else { it })).collect();
    let exponent = point.saturating_sub(digits.len() as i128);
    let text = format!("{}{digits}e{exponent}", if is_negative { "-" } else { "" });
    text.parse()
        .and_then(|it| Datum::Decimal(it).convert(data_type))
        .map_err(|_| DecodeError::OutOfRange)
}

/// Twice the scale, plus one if the digits are too many for an ordinal; and then the digits.
pub(super) fn put_value(out: &mut Vec<u8>, value: &Datum) {
    let exact = value.to_decimal().unwrap_or_default();
    put_varint(out, u64::from(exact.scale()) * 2 + u64::from(exact.small().is_none()));
    match exact.small() {
        Some((unscaled, _)) => put_ordered_int(out, unscaled.into(), false),
        None => out.extend(exact.unscaled().to_be_bytes()),
    }
}

pub(super) fn read_value(mut body: &[u8], data_type: DataType) -> Decoded<Datum> {
    let header = take_varint(&mut body)?;
    let scale = u32::try_from(header / 2).map_err(|_| DecodeError::OutOfRange)?;
    if header % 2 == 1 {
        let unscaled = BigInt::from_be_bytes(body);
        let is_decimal = data_type == DataType::Decimal;
        return Ok(if is_decimal {
            Datum::Decimal(Decimal::from_unscaled(unscaled, scale))
        } else {
            unscaled.into()
        });
    }
    let unscaled =
        i64::try_from(take_ordered_int(&mut body, false)?).map_err(|_| DecodeError::OutOfRange)?;
    Ok(if data_type == DataType::Decimal {
        Datum::Decimal(Decimal::new(unscaled, scale))
    } else {
        Datum::Int(unscaled)
    })
}
