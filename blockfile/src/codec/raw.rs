//! The encodings as plain functions, for types that are known only at run time.
//!
//! `put_` appends to a buffer. `take_` and `skip_` move a slice past one value; skipping checks
//! only what it takes to find the end. `descending` inverts every byte, which reverses the order.

use std::borrow::Cow;

use memchr::{memchr, memchr2};

use super::DecodeError;

const TERMINATOR: u8 = 0;
const ESCAPE: u8 = 1;

/// The first bytes of non-negative ordered integers, by the length of their encoding.
const ONE_BYTE: u8 = 0x80;
const TWO_BYTES: u8 = 0xC0;
const THREE_BYTES: u8 = 0xE0;
const FOUR_BYTES: u8 = 0xF0;
const SEVENTEEN_BYTES: u8 = 0xFD;

/// Appends seven bits a byte, the lowest first, with the top bit set on all but the last. It takes
/// 1 to 10 bytes, and does not preserve order.
#[inline]
pub fn put_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

/// Reads what [`put_varint`] wrote.
#[inline(always)]
pub fn take_varint(input: &mut &[u8]) -> Result<u64, DecodeError> {
    if let [byte @ ..0x80, rest @ ..] = *input {
        *input = rest;
        return Ok(u64::from(*byte));
    }
    // A copy, so that the caller's slice can stay in registers.
    let mut rest = *input;
    take_long_varint(&mut rest).inspect(|_| *input = rest)
}

fn take_long_varint(input: &mut &[u8]) -> Result<u64, DecodeError> {
    let mut value = 0;
    for (index, &byte) in input.iter().enumerate().take(10) {
        if index == 9 && byte > 1 {
            return Err(DecodeError::OutOfRange);
        }
        value |= u64::from(byte & 0x7F) << (7 * index);
        if byte < 0x80 {
            *input = &input[index + 1..];
            return if byte == 0 { Err(DecodeError::NotCanonical) } else { Ok(value) };
        }
    }
    Err(DecodeError::Truncated)
}

/// Appends the length as a varint, and then the bytes. It does not preserve order.
#[inline]
pub fn put_prefixed(out: &mut Vec<u8>, bytes: &[u8]) {
    put_varint(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// Reads what [`put_prefixed`] wrote.
#[inline(always)]
pub fn take_prefixed<'a>(input: &mut &'a [u8]) -> Result<&'a [u8], DecodeError> {
    let len = usize::try_from(take_varint(input)?).map_err(|_| DecodeError::Truncated)?;
    take_bytes(input, len)
}

/// Appends the bytes, with `00` as `01 01` and `01` as `01 02`, and then `00`. It preserves order.
#[inline]
pub fn put_terminated(out: &mut Vec<u8>, mut bytes: &[u8], descending: bool) {
    let start = out.len();
    out.reserve(bytes.len() + 1);
    while let Some(at) = memchr2(TERMINATOR, ESCAPE, bytes) {
        out.extend_from_slice(&bytes[..at]);
        out.extend_from_slice(&[ESCAPE, bytes[at] + 1]);
        bytes = &bytes[at + 1..];
    }
    out.extend_from_slice(bytes);
    out.push(TERMINATOR);
    if descending {
        invert(&mut out[start..]);
    }
}

/// Reads what [`put_terminated`] wrote. It borrows if ascending and nothing was escaped.
#[inline]
pub fn take_terminated<'a>(
    input: &mut &'a [u8],
    descending: bool,
) -> Result<Cow<'a, [u8]>, DecodeError> {
    if !descending
        && let Some(end) = memchr2(TERMINATOR, ESCAPE, input)
        && input[end] == TERMINATOR
    {
        let bytes = &input[..end];
        *input = &input[end + 1..];
        return Ok(Cow::Borrowed(bytes));
    }
    take_unescaped(input, descending).map(Cow::Owned)
}

fn take_unescaped(input: &mut &[u8], descending: bool) -> Result<Vec<u8>, DecodeError> {
    let mask = mask(descending);
    let end = memchr(TERMINATOR ^ mask, input).ok_or(DecodeError::Truncated)?;
    let mut escaped = &input[..end];
    let mut bytes = Vec::with_capacity(end);
    while let Some(at) = memchr(ESCAPE ^ mask, escaped) {
        let Some(code @ (1 | 2)) = escaped.get(at + 1).map(|code| code ^ mask) else {
            return Err(DecodeError::InvalidEscape);
        };
        bytes.extend_from_slice(&escaped[..at]);
        bytes.push((code - 1) ^ mask);
        escaped = &escaped[at + 2..];
    }
    bytes.extend_from_slice(escaped);
    if descending {
        invert(&mut bytes);
    }
    *input = &input[end + 1..];
    Ok(bytes)
}

/// Moves past what [`put_terminated`] wrote.
#[inline]
pub fn skip_terminated(input: &mut &[u8], descending: bool) -> Result<(), DecodeError> {
    let end = memchr(TERMINATOR ^ mask(descending), input).ok_or(DecodeError::Truncated)?;
    *input = &input[end + 1..];
    Ok(())
}

/// Appends an integer in as few bytes as it needs. It preserves order.
///
/// | Value | Bytes |
/// |---|---|
/// | Below 2<sup>6</sup> | `80` + the value |
/// | Below 2<sup>13</sup> | `C0 00` + the value |
/// | Below 2<sup>20</sup> | `E0 00 00` + the value |
/// | Larger, with 3 to 16 significant bytes | `F0` to `FD`, and then those bytes |
/// | Negative | Those of `-1 - value`, inverted |
///
/// So an `i64` takes at most 9 bytes. The first is never `00` or `FF`, which can mark a null.
#[inline]
pub fn put_ordered_int(out: &mut Vec<u8>, value: i128, descending: bool) {
    let magnitude = (if value < 0 { !value } else { value }).cast_unsigned();
    let mask = mask((value < 0) != descending);
    let Ok(magnitude) = u64::try_from(magnitude) else {
        return put_wide_int(out, magnitude, mask);
    };
    let [.., high, middle, low] = magnitude.to_be_bytes();
    if magnitude < 1 << 6 {
        out.push((ONE_BYTE | low) ^ mask);
    } else if magnitude < 1 << 13 {
        out.extend_from_slice(&[(TWO_BYTES | middle) ^ mask, low ^ mask]);
    } else if magnitude < 1 << 20 {
        out.extend_from_slice(&[(THREE_BYTES | high) ^ mask, middle ^ mask, low ^ mask]);
    } else {
        let spare = magnitude.leading_zeros() as usize / 8;
        // A copy of a fixed size that is then cut is quicker than one of a variable size.
        let mut bytes = [(FOUR_BYTES + 5 - spare as u8) ^ mask; 9];
        let body = (magnitude << (8 * spare)) ^ u64::from_ne_bytes([mask; 8]);
        bytes[1..].copy_from_slice(&body.to_be_bytes());
        out.extend_from_slice(&bytes);
        out.truncate(out.len() - spare);
    }
}

fn put_wide_int(out: &mut Vec<u8>, magnitude: u128, mask: u8) {
    let spare = magnitude.leading_zeros() as usize / 8;
    out.push((SEVENTEEN_BYTES - spare as u8) ^ mask);
    out.extend(magnitude.to_be_bytes()[spare..].iter().map(|byte| byte ^ mask));
}

/// Reads what [`put_ordered_int`] wrote.
#[inline]
pub fn take_ordered_int(input: &mut &[u8], descending: bool) -> Result<i128, DecodeError> {
    let [first] = take_array(input)?;
    let is_inverted = first < ONE_BYTE;
    let mask = mask(is_inverted);
    let tag = first ^ mask;
    let body = take_bytes(input, bytes_after(tag)?)?;
    let magnitude = if body.len() <= 8 {
        let (top, least) = match tag {
            ..TWO_BYTES => (tag - ONE_BYTE, 0),
            TWO_BYTES..THREE_BYTES => (tag - TWO_BYTES, 1 << 6),
            THREE_BYTES..FOUR_BYTES => (tag - THREE_BYTES, 1 << 13),
            _ => (0, u64::max(1 << 20, 1 << (8 * (body.len() - 1)))),
        };
        let magnitude =
            body.iter().fold(u64::from(top), |sum, byte| sum << 8 | u64::from(byte ^ mask));
        if magnitude < least {
            return Err(DecodeError::NotCanonical);
        }
        i128::from(magnitude)
    } else {
        wide_magnitude(body, mask)?
    };
    Ok(if is_inverted == descending { magnitude } else { !magnitude })
}

fn wide_magnitude(body: &[u8], mask: u8) -> Result<i128, DecodeError> {
    if body.first() == Some(&mask) {
        return Err(DecodeError::NotCanonical);
    }
    let magnitude = body.iter().fold(0, |sum, byte| sum << 8 | u128::from(byte ^ mask));
    i128::try_from(magnitude).map_err(|_| DecodeError::OutOfRange)
}

/// Moves past what [`put_ordered_int`] wrote.
#[inline]
pub fn skip_ordered_int(input: &mut &[u8], descending: bool) -> Result<(), DecodeError> {
    // By first byte, so that integers of mixed lengths cost no mispredicted branch.
    const LENGTHS: [u8; 256] = {
        let (mut lengths, mut tag) = ([0; 256], ONE_BYTE);
        while let Ok(after) = bytes_after(tag) {
            lengths[tag as usize] = 1 + after as u8;
            lengths[!tag as usize] = 1 + after as u8;
            tag += 1;
        }
        lengths
    };
    let first = input.first().ok_or(DecodeError::Truncated)?;
    match LENGTHS[usize::from(first ^ mask(descending))] {
        0 => Err(DecodeError::InvalidTag),
        len => take_bytes(input, len.into()).map(drop),
    }
}

#[inline]
const fn bytes_after(tag: u8) -> Result<usize, DecodeError> {
    match tag {
        ..TWO_BYTES => Ok(0),
        TWO_BYTES..THREE_BYTES => Ok(1),
        THREE_BYTES..FOUR_BYTES => Ok(2),
        FOUR_BYTES..=SEVENTEEN_BYTES => Ok((tag - FOUR_BYTES) as usize + 3),
        _ => Err(DecodeError::InvalidTag),
    }
}

macro_rules! float_order {
    ($order:ident, $unorder:ident, $float:ty, $bits:ty, $nan:literal) => {
        /// A number that sorts as the float does, with -0 below +0, and all NaNs as one value
        /// above infinity.
        #[inline]
        pub fn $order(value: $float) -> $bits {
            const SIGN: $bits = 1 << (<$bits>::BITS - 1);
            let bits = if value.is_nan() { $nan } else { value.to_bits() };
            if bits & SIGN == 0 { bits | SIGN } else { !bits }
        }

        #[doc = concat!("The reverse of [`", stringify!($order), "`].")]
        /// A number that no float gives is a NaN.
        #[inline]
        pub fn $unorder(bits: $bits) -> $float {
            const SIGN: $bits = 1 << (<$bits>::BITS - 1);
            <$float>::from_bits(if bits & SIGN == 0 { !bits } else { bits ^ SIGN })
        }
    };
}

float_order!(order_f64, unorder_f64, f64, u64, 0x7FF8_0000_0000_0000);
float_order!(order_f32, unorder_f32, f32, u32, 0x7FC0_0000);

#[inline]
fn mask(inverts: bool) -> u8 {
    if inverts { 0xFF } else { 0 }
}

#[inline]
pub(crate) fn invert(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte = !*byte);
}

#[inline]
pub(crate) fn take_bytes<'a>(input: &mut &'a [u8], len: usize) -> Result<&'a [u8], DecodeError> {
    input.split_off(..len).ok_or(DecodeError::Truncated)
}

#[inline]
pub(crate) fn take_array<const N: usize>(input: &mut &[u8]) -> Result<[u8; N], DecodeError> {
    let (array, rest) = input.split_first_chunk().ok_or(DecodeError::Truncated)?;
    *input = rest;
    Ok(*array)
}
