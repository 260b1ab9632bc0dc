//! Codecs whose length depends on the value.

use std::borrow::Cow;
use std::mem;

use super::{Codec, DecodeError, OrderPreserving, raw};

/// A `u64` in 1 to 10 bytes; see [`raw::put_varint`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Varint;

impl Codec for Varint {
    type Input<'a> = u64;
    type Output<'a> = u64;

    #[inline]
    fn put(&self, out: &mut Vec<u8>, value: u64) {
        raw::put_varint(out, value);
    }

    #[inline]
    fn take(&self, input: &mut &[u8]) -> Result<u64, DecodeError> {
        raw::take_varint(input)
    }
}

/// An `i128` in 1 to 17 bytes that preserve order; see [`raw::put_ordered_int`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CompactInt;

impl Codec for CompactInt {
    type Input<'a> = i128;
    type Output<'a> = i128;

    #[inline]
    fn put(&self, out: &mut Vec<u8>, value: i128) {
        raw::put_ordered_int(out, value, false);
    }

    #[inline]
    fn take(&self, input: &mut &[u8]) -> Result<i128, DecodeError> {
        raw::take_ordered_int(input, false)
    }

    #[inline]
    fn skip(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
        raw::skip_ordered_int(input, false)
    }
}

impl OrderPreserving for CompactInt {
    #[inline]
    fn take_inverted(&self, input: &mut &[u8]) -> Result<i128, DecodeError> {
        raw::take_ordered_int(input, true)
    }

    #[inline]
    fn skip_inverted(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
        raw::skip_ordered_int(input, true)
    }
}

/// Any bytes, escaped and terminated so that they preserve order; see [`raw::put_terminated`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TerminatedBytes;

impl Codec for TerminatedBytes {
    type Input<'a> = &'a [u8];
    type Output<'a> = Cow<'a, [u8]>;

    #[inline]
    fn put(&self, out: &mut Vec<u8>, value: &[u8]) {
        raw::put_terminated(out, value, false);
    }

    #[inline]
    fn take<'a>(&self, input: &mut &'a [u8]) -> Result<Cow<'a, [u8]>, DecodeError> {
        raw::take_terminated(input, false)
    }

    #[inline]
    fn skip(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
        raw::skip_terminated(input, false)
    }
}

impl OrderPreserving for TerminatedBytes {
    #[inline]
    fn take_inverted<'a>(&self, input: &mut &'a [u8]) -> Result<Cow<'a, [u8]>, DecodeError> {
        raw::take_terminated(input, true)
    }

    #[inline]
    fn skip_inverted(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
        raw::skip_terminated(input, true)
    }
}

/// Text as [`TerminatedBytes`] of UTF-8. It sorts by code point, as `str` does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TerminatedStr;

impl Codec for TerminatedStr {
    type Input<'a> = &'a str;
    type Output<'a> = Cow<'a, str>;

    #[inline]
    fn put(&self, out: &mut Vec<u8>, value: &str) {
        raw::put_terminated(out, value.as_bytes(), false);
    }

    #[inline]
    fn take<'a>(&self, input: &mut &'a [u8]) -> Result<Cow<'a, str>, DecodeError> {
        raw::take_terminated(input, false).and_then(cow_text)
    }

    #[inline]
    fn skip(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
        raw::skip_terminated(input, false)
    }
}

impl OrderPreserving for TerminatedStr {
    #[inline]
    fn take_inverted<'a>(&self, input: &mut &'a [u8]) -> Result<Cow<'a, str>, DecodeError> {
        raw::take_terminated(input, true).and_then(cow_text)
    }

    #[inline]
    fn skip_inverted(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
        raw::skip_terminated(input, true)
    }
}

/// Any bytes, after their length as a [`Varint`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PrefixedBytes;

impl Codec for PrefixedBytes {
    type Input<'a> = &'a [u8];
    type Output<'a> = &'a [u8];

    #[inline]
    fn put(&self, out: &mut Vec<u8>, value: &[u8]) {
        raw::put_prefixed(out, value);
    }

    #[inline]
    fn take<'a>(&self, input: &mut &'a [u8]) -> Result<&'a [u8], DecodeError> {
        raw::take_prefixed(input)
    }
}

/// Text as [`PrefixedBytes`] of UTF-8.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PrefixedStr;

impl Codec for PrefixedStr {
    type Input<'a> = &'a str;
    type Output<'a> = &'a str;

    #[inline]
    fn put(&self, out: &mut Vec<u8>, value: &str) {
        raw::put_prefixed(out, value.as_bytes());
    }

    #[inline]
    fn take<'a>(&self, input: &mut &'a [u8]) -> Result<&'a str, DecodeError> {
        raw::take_prefixed(input).and_then(text)
    }

    #[inline]
    fn skip(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
        PrefixedBytes.skip(input)
    }
}

/// Bytes as they are. Decoding takes all that is left, so in a tuple it must come last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RemainingBytes;

impl Codec for RemainingBytes {
    type Input<'a> = &'a [u8];
    type Output<'a> = &'a [u8];

    #[inline]
    fn put(&self, out: &mut Vec<u8>, value: &[u8]) {
        out.extend_from_slice(value);
    }

    #[inline]
    fn take<'a>(&self, input: &mut &'a [u8]) -> Result<&'a [u8], DecodeError> {
        Ok(mem::take(input))
    }
}

/// Text as [`RemainingBytes`] of UTF-8.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RemainingStr;

impl Codec for RemainingStr {
    type Input<'a> = &'a str;
    type Output<'a> = &'a str;

    #[inline]
    fn put(&self, out: &mut Vec<u8>, value: &str) {
        out.extend_from_slice(value.as_bytes());
    }

    #[inline]
    fn take<'a>(&self, input: &mut &'a [u8]) -> Result<&'a str, DecodeError> {
        text(mem::take(input))
    }

    #[inline]
    fn skip(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
        RemainingBytes.skip(input)
    }
}

#[inline]
fn text(bytes: &[u8]) -> Result<&str, DecodeError> {
    str::from_utf8(bytes).map_err(|_| DecodeError::InvalidUtf8)
}

#[inline]
fn cow_text(bytes: Cow<'_, [u8]>) -> Result<Cow<'_, str>, DecodeError> {
    match bytes {
        Cow::Borrowed(bytes) => text(bytes).map(Cow::Borrowed),
        Cow::Owned(bytes) => {
            String::from_utf8(bytes).map(Cow::Owned).map_err(|_| DecodeError::InvalidUtf8)
        }
    }
}
