//! Codecs of a fixed width. Each maps its values to unsigned numbers, and stores those big-endian.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::raw::{order_f32, order_f64, take_array, take_bytes, unorder_f32, unorder_f64};
use super::{Codec, DecodeError, OrderPreserving};

const NANOS_PER_SECOND: i128 = 1_000_000_000;

macro_rules! fixed {
    ($(#[$doc:meta])* $name:ident: $value:ty as $bits:ty, $to_bits:expr, $from_bits:expr) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct $name;

        impl Codec for $name {
            type Input<'a> = $value;
            type Output<'a> = $value;

            #[inline]
            fn put(&self, out: &mut Vec<u8>, value: $value) {
                let to_bits: fn($value) -> $bits = $to_bits;
                out.extend_from_slice(&to_bits(value).to_be_bytes());
            }

            #[inline]
            fn take(&self, input: &mut &[u8]) -> Result<$value, DecodeError> {
                take_array(input).map(<$bits>::from_be_bytes).and_then($from_bits)
            }

            #[inline]
            fn skip(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
                take_bytes(input, size_of::<$bits>()).map(drop)
            }
        }
    };
}

macro_rules! ordered {
    ($(#[$doc:meta])* $name:ident: $value:ty as $bits:ty, $to_bits:expr, $from_bits:expr) => {
        fixed!($(#[$doc])* $name: $value as $bits, $to_bits, $from_bits);

        impl OrderPreserving for $name {
            #[inline]
            fn take_inverted(&self, input: &mut &[u8]) -> Result<$value, DecodeError> {
                take_array(input).map(|bytes| !<$bits>::from_be_bytes(bytes)).and_then($from_bits)
            }

            #[inline]
            fn skip_inverted(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
                self.skip(input)
            }
        }
    };
}

macro_rules! integers {
    ($($unsigned_name:ident $signed_name:ident $raw_name:ident: $unsigned:ty, $signed:ty;)*) => {$(
        ordered! {
            #[doc = concat!("A `", stringify!($unsigned), "`, big-endian.")]
            $unsigned_name: $unsigned as $unsigned, |value| value, Ok
        }
        ordered! {
            #[doc = concat!("An `", stringify!($signed), "`, big-endian with the sign bit flipped.")]
            $signed_name: $signed as $unsigned,
            |value| (value ^ <$signed>::MIN).cast_unsigned(),
            |bits| Ok(bits.cast_signed() ^ <$signed>::MIN)
        }
        fixed! {
            #[doc = concat!("An `", stringify!($signed), "` in big-endian two's complement.")]
            /// Negative numbers sort last, so it is not for keys.
            $raw_name: $signed as $unsigned, <$signed>::cast_unsigned, |bits| Ok(bits.cast_signed())
        }
    )*};
}

integers! {
    U8 I8 RawI8: u8, i8;
    U16 I16 RawI16: u16, i16;
    U32 I32 RawI32: u32, i32;
    U64 I64 RawI64: u64, i64;
    U128 I128 RawI128: u128, i128;
}

ordered! {
    /// An `f32`, in the order of [`order_f32`].
    F32: f32 as u32, order_f32, |bits| canonical(unorder_f32(bits), order_f32, bits)
}

ordered! {
    /// An `f64`, in the order of [`order_f64`].
    F64: f64 as u64, order_f64, |bits| canonical(unorder_f64(bits), order_f64, bits)
}

ordered! {
    /// A `bool`, as the byte 0 or 1.
    Bool: bool as u8, u8::from, |bits| (bits <= 1).then_some(bits == 1).ok_or(DecodeError::OutOfRange)
}

ordered! {
    /// A `char`, as the four bytes of its code point.
    Char: char as u32, u32::from, |bits| char::from_u32(bits).ok_or(DecodeError::OutOfRange)
}

fn canonical<T: Copy, B: Copy + Eq>(
    value: T,
    to_bits: fn(T) -> B,
    bits: B,
) -> Result<T, DecodeError> {
    if to_bits(value) == bits { Ok(value) } else { Err(DecodeError::NotCanonical) }
}

/// A [`SystemTime`], as an [`I64`] of seconds since 1970 and a [`U32`] of nanoseconds after them.
///
/// Decoding refuses a time that the platform cannot hold. Windows rounds to 100 nanoseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[doc(alias = "Instant")]
pub struct Timestamp;

impl Codec for Timestamp {
    type Input<'a> = SystemTime;
    type Output<'a> = SystemTime;

    fn put(&self, out: &mut Vec<u8>, time: SystemTime) {
        let nanos = match time.duration_since(UNIX_EPOCH) {
            Ok(after) => after.as_nanos().cast_signed(),
            Err(before) => -before.duration().as_nanos().cast_signed(),
        };
        // No platform has a time with more than 64 bits of seconds.
        I64.put(out, nanos.div_euclid(NANOS_PER_SECOND) as i64);
        U32.put(out, nanos.rem_euclid(NANOS_PER_SECOND) as u32);
    }

    fn take(&self, input: &mut &[u8]) -> Result<SystemTime, DecodeError> {
        (I64, U32).take(input).and_then(time_of)
    }

    fn skip(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
        (I64, U32).skip(input)
    }
}

impl OrderPreserving for Timestamp {
    fn take_inverted(&self, input: &mut &[u8]) -> Result<SystemTime, DecodeError> {
        (I64, U32).take_inverted(input).and_then(time_of)
    }

    fn skip_inverted(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
        self.skip(input)
    }
}

fn time_of((seconds, nanos): (i64, u32)) -> Result<SystemTime, DecodeError> {
    let whole = Duration::from_secs(seconds.unsigned_abs());
    let time =
        if seconds < 0 { UNIX_EPOCH.checked_sub(whole) } else { UNIX_EPOCH.checked_add(whole) };
    time.filter(|_| i128::from(nanos) < NANOS_PER_SECOND)
        .and_then(|time| time.checked_add(Duration::from_nanos(nanos.into())))
        .ok_or(DecodeError::OutOfRange)
}
