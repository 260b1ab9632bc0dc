//! Big integers and decimals, against `i128`.

use fastrand::Rng;
use tamarack_query::{BigInt, Decimal};

/// Of any size up to `bits`, and often next to a power of two.
fn integer(rng: &mut Rng, bits: u32) -> i128 {
    let size = 1i128 << if rng.u8(..4) == 0 { bits.min(63) } else { rng.u32(..=bits) };
    let value =
        if rng.bool() { size + rng.i128(-1..=1) } else { rng.i128(..size).rem_euclid(size) };
    if rng.bool() { value } else { -value }
}

fn written(unscaled: i128, scale: u32) -> String {
    let (sign, unit) = (if unscaled < 0 { "-" } else { "" }, 10i128.pow(scale));
    let (whole, fraction, width) = (unscaled.abs() / unit, unscaled.abs() % unit, scale as usize);
    if scale == 0 { unscaled.to_string() } else { format!("{sign}{whole}.{fraction:0width$}") }
}

#[test]
fn big_integers() {
    let rng = &mut Rng::with_seed(1);
    for _ in 0..20_000 {
        let (a, b) = (integer(rng, 125), integer(rng, 70));
        let (left, right) = (BigInt::from(a), BigInt::from(b));
        assert_eq!((&left + &right).to_i128(), Some(a + b));
        assert_eq!((&left - &right).to_i128(), Some(a - b));
        assert_eq!((&left * &right).to_i128(), a.checked_mul(b));
        assert_eq!(left.cmp(&right), a.cmp(&b));
        assert_eq!((left.to_i64(), left.to_u128()), (a.try_into().ok(), a.try_into().ok()));
        assert_eq!(left.to_string(), a.to_string());
        assert_eq!(a.to_string().parse::<BigInt>().unwrap(), left);
        assert_eq!(BigInt::from_be_bytes(&a.to_be_bytes()), left);
        assert_eq!(BigInt::from_be_bytes(&left.to_be_bytes()), left);
    }
}

#[test]
fn decimals() {
    let rng = &mut Rng::with_seed(2);
    for _ in 0..20_000 {
        let (a, b, a_scale, b_scale) =
            (integer(rng, 66), integer(rng, 63), rng.u32(..12), rng.u32(..12));
        let left: Decimal = written(a, a_scale).parse().unwrap();
        let right = Decimal::from_unscaled(b.into(), b_scale);
        assert_eq!((left.unscaled().to_i128(), left.scale()), (Some(a), a_scale));
        assert_eq!(right.to_string(), written(b, b_scale));
        assert_eq!(left.to_f64(), written(a, a_scale).parse::<f64>().unwrap());

        let scale = a_scale.max(b_scale);
        let (wide_a, wide_b) = (a * 10i128.pow(scale - a_scale), b * 10i128.pow(scale - b_scale));
        assert_eq!(left.cmp(&right), wide_a.cmp(&wide_b));
        assert_eq!((&left + &right).to_string(), written(wide_a + wide_b, scale));
        assert_eq!((&left - &right).to_string(), written(wide_a - wide_b, scale));
        if let Some(product) = a.checked_mul(b).filter(|it| *it != i128::MIN) {
            assert_eq!((&left * &right).to_string(), written(product, a_scale + b_scale));
        }

        let digits = rng.u32(..=a_scale);
        let unit = 10i128.pow(a_scale - digits);
        let rounded = (a.abs() + unit / 2) / unit * a.signum();
        assert_eq!(left.round(digits as i32), Decimal::from_unscaled(rounded.into(), digits));
    }
}

#[test]
fn quotients_have_sixteen_digits() {
    let rng = &mut Rng::with_seed(3);
    for _ in 0..10_000 {
        let (a, b) = (integer(rng, 50), integer(rng, 20));
        let quotient = Decimal::new(a as i64, 2).checked_div(&Decimal::new(b as i64, 2));
        let expected = (b != 0).then(|| {
            let (mut dividend, mut scale) = (a.abs(), 0);
            while dividend != 0 && dividend / b.abs() < 10i128.pow(15) {
                (dividend, scale) = (dividend * 10, scale + 1);
            }
            let (whole, twice_rest) = (dividend / b.abs(), dividend % b.abs() * 2);
            let is_up = twice_rest + whole % 2 > b.abs();
            let rounded = (whole + i128::from(is_up)) * a.signum() * b.signum();
            Decimal::from_unscaled(rounded.into(), scale)
        });
        assert_eq!(quotient, expected, "{a} / {b}");
    }
}

#[test]
fn malformed_numbers_are_refused() {
    for text in ["", "-", ".", "1.2.3", "1e", "--1", " 1", "NaN", "٣", "1e99999999999999999999"] {
        assert!(text.parse::<Decimal>().is_err() && text.parse::<BigInt>().is_err(), "{text:?}");
    }
    assert!("1.5".parse::<BigInt>().is_err());
}
