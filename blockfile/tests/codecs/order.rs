//! Encoded order equals value order, and values come back.

use std::cmp::{Ordering, Reverse};
use std::collections::BTreeMap;
use std::time::{Duration, UNIX_EPOCH};

use fastrand::Rng;
use tamarack_blockfile::codec::*;

use crate::values::{byte_strings, integers, strings};

/// Compares every pair. `encoded` holds the encodings of `values`.
fn sorts_alike<T>(values: &[T], encoded: &[Vec<u8>], order: impl Fn(&T, &T) -> Ordering) -> bool {
    let pairs = || values.iter().zip(encoded);
    pairs().all(|(a, a_bytes)| {
        pairs().all(|(b, b_bytes)| {
            let is_prefix = a_bytes.len() < b_bytes.len() && b_bytes.starts_with(a_bytes);
            a_bytes.cmp(b_bytes) == order(a, b) && !is_prefix
        })
    })
}

/// Checks a codec ascending, descending and turned round twice.
macro_rules! check {
    ($codec:expr, $values:expr) => {
        check!($codec, $values, |value| *value, Ord::cmp)
    };
    ($codec:expr, $values:expr, |$value:ident| $input:expr, $order:expr) => {{
        let values: Vec<_> = $values.into_iter().collect();
        assert!(values.len() > 1);
        check!(@one $codec, values, |$value| $input, $order);
        check!(@one Descending($codec), values, |$value| $input, |a, b| $order(b, a));
        check!(@one Descending(Descending($codec)), values, |$value| $input, $order);
    }};
    (@one $codec:expr, $values:ident, |$value:ident| $input:expr, $order:expr) => {{
        let codec = $codec;
        let encoded: Vec<_> = $values.iter().map(|$value| codec.encode($input)).collect();
        assert!(sorts_alike(&$values, &encoded, $order), "{codec:?}");
        let joined = encoded.concat();
        let (mut taken, mut skipped) = (joined.as_slice(), joined.as_slice());
        for (value, bytes) in $values.iter().zip(&encoded) {
            // Debug text tells the zeros apart, takes NaNs as equal, and sees through a `Cow`.
            assert_eq!(format!("{:?}", codec.take(&mut taken).unwrap()), format!("{value:?}"));
            codec.skip(&mut skipped).unwrap();
            assert_eq!(taken.len(), skipped.len());
            for len in 0..bytes.len() {
                assert_eq!(codec.decode(&bytes[..len]).err(), Some(DecodeError::Truncated));
                assert_eq!(codec.skip(&mut &bytes[..len]), Err(DecodeError::Truncated));
            }
        }
        assert!(taken.is_empty());
    }};
}

fn fitting<T: TryFrom<i128>>() -> Vec<T> {
    integers().into_iter().filter_map(|value| value.try_into().ok()).collect()
}

fn float_order<T: Copy + Into<f64>>(a: &T, b: &T) -> Ordering {
    let (a, b): (f64, f64) = ((*a).into(), (*b).into());
    match (a.is_nan(), b.is_nan()) {
        (false, false) => a.total_cmp(&b),
        (a, b) => a.cmp(&b),
    }
}

const FLOATS: [f64; 10] =
    [f64::NEG_INFINITY, f64::MIN, -1.5, -0.0, 0.0, 5e-324, 1.5, f64::MAX, f64::INFINITY, f64::NAN];

#[test]
fn integers_of_every_width() {
    check!(U8, 0..=u8::MAX);
    check!(I8, i8::MIN..=i8::MAX);
    check!(U16, fitting::<u16>());
    check!(I16, fitting::<i16>());
    check!(U32, fitting::<u32>());
    check!(I32, fitting::<i32>());
    check!(U64, fitting::<u64>());
    check!(I64, fitting::<i64>());
    check!(U128, integers().into_iter().map(i128::cast_unsigned));
    check!(I128, integers());
    check!(CompactInt, integers());
}

#[test]
fn floats_with_both_zeros_and_one_nan() {
    let mut rng = Rng::with_seed(3);
    let edges = FLOATS.into_iter().chain([-f64::NAN, f64::from_bits(u64::MAX)]);
    let doubles = edges.clone().chain((0..500).map(|_| f64::from_bits(rng.u64(..))));
    check!(F64, doubles, |value| *value, float_order);
    let singles = (0..900).map(|_| f32::from_bits(rng.u32(..)));
    check!(F32, edges.map(|value| value as f32).chain(singles), |value| *value, float_order);
}

#[test]
fn bytes_and_text() {
    check!(TerminatedBytes, byte_strings(700), |bytes| bytes.as_slice(), Ord::cmp);
    check!(TerminatedStr, strings(), |text| text.as_str(), Ord::cmp);
}

#[test]
fn booleans_characters_and_times() {
    check!(Bool, [false, true]);
    check!(Char, ['\0', 'a', 'é', '\u{D7FF}', '\u{E000}', '\u{10000}', char::MAX]);
    let spans = fitting::<u32>().into_iter().map(|n| Duration::from_micros(u64::from(n) * 1001));
    check!(Timestamp, spans.flat_map(|span| [UNIX_EPOCH - span, UNIX_EPOCH + span]));
}

#[test]
fn nulls_at_either_end() {
    let values = || [None, Some(i8::MIN), Some(0), Some(i8::MAX)];
    let nulls_last = |a: &Option<i8>, b: &Option<i8>| (a.is_none(), a).cmp(&(b.is_none(), b));
    check!(NullsLow(I8), values());
    check!(NullsHigh(I8), values(), |value| *value, nulls_last);
}

#[test]
fn compound_keys_with_descending_parts() {
    type Key = (Vec<u8>, i128, Option<String>, bool);
    let mut rng = Rng::with_seed(4);
    let (bytes, texts) = (byte_strings(8), strings());
    let keys = (0..600).map(|_| -> Key {
        let text = rng.bool().then(|| texts[rng.usize(..6)].clone());
        (bytes[rng.usize(..8)].clone(), rng.i128(-2..2) * 60, text, rng.bool())
    });
    let model = |key: &Key| (key.0.clone(), Reverse(key.1), Reverse(key.2.clone()), key.3);
    check!(
        (TerminatedBytes, Descending(CompactInt), Descending(NullsLow(TerminatedStr)), Bool),
        keys,
        |key| (key.0.as_slice(), key.1, key.2.as_deref(), key.3),
        |a, b| model(a).cmp(&model(b))
    );
}

#[test]
fn a_codec_made_from_functions() {
    let codec = from_fns(|out, value| CompactInt.put(out, *value), |input| CompactInt.take(input));
    check!(codec.order_preserving(), [-70_000, -1, 0, 99], |value| value, Ord::cmp);
}

#[test]
fn the_checker_catches_twos_complement() {
    let values = fitting::<i32>();
    let encoded: Vec<_> = values.iter().map(|&value| RawI32.encode(value)).collect();
    assert!(!sorts_alike(&values, &encoded, Ord::cmp));
}

#[test]
fn a_range_across_zero_equals_a_filtered_scan() {
    let codec = (I64, Descending(F64));
    let keys = [i64::MIN, -10, -1, 0, 1, 256, i64::MAX].map(|whole| FLOATS.map(|x| (whole, x)));
    let index: BTreeMap<_, _> =
        keys.as_flattened().iter().map(|&key| (codec.encode(key), key)).collect();

    let found: Vec<_> = index.range(I64.encode(-10)..I64.encode(11)).map(|(_, key)| key).collect();
    let in_order = keys.iter().flat_map(|group| group.iter().rev());
    let expected: Vec<_> = in_order.filter(|key| (-10..=10).contains(&key.0)).collect();
    assert_eq!(expected.len(), 40);
    assert_eq!(format!("{found:?}"), format!("{expected:?}"));
}
