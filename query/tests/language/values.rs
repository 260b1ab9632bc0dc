//! The order of values, and their way to and from Rust's types.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::hash::{BuildHasher, RandomState};

use tamarack_base::ErrorKind;
use tamarack_query::{
    BigInt, ColumnValue, Date, DateTime, Datum, Decimal, MAX_OPAQUE_LEN, Timestamp, Uuid, args,
};

fn samples() -> Vec<Datum> {
    let mut all =
        args![None::<i32>, false, true, "", "a", "é", [0u8; 0], [1u8], [1], [1.0], [1, 2]].to_vec();
    all.extend_from_slice(args![Date::MIN, Date::MAX, DateTime::MIN, Timestamp::MAX, Uuid::nil()]);
    all.extend_from_slice(args![f64::NAN, -f64::NAN, f64::INFINITY, f64::NEG_INFINITY, f64::MAX]);
    all.extend_from_slice(args![
        -0.0,
        0.1,
        0.1f32,
        5e-324,
        1e23,
        Decimal::new(1, 1),
        Decimal::new(100, 3)
    ]);
    for edge in [0, 1 << 53, 1 << 63, -(1 << 63), 1 << 64, 10i128.pow(23)] {
        for near in edge - 1..=edge + 1 {
            let tenths = |extra: i128| Decimal::from_unscaled((near * 10 + extra).into(), 1);
            all.extend_from_slice(args![near, near as f64, tenths(0), tenths(5)]);
            all.push(Datum::BigInt(near.into()));
        }
    }
    all
}

#[test]
fn the_order_is_total_and_agrees_with_equality_and_hashing() {
    let (all, hasher) = (samples(), RandomState::new());
    // An order is total just if it is the order of how many values lie below each.
    let ranks: Vec<usize> =
        all.iter().map(|it| all.iter().filter(|low| *low < it).count()).collect();
    for (left, left_rank) in all.iter().zip(&ranks) {
        for (right, right_rank) in all.iter().zip(&ranks) {
            assert_eq!(left.cmp(right), left_rank.cmp(right_rank), "{left:?} and {right:?}");
            assert_eq!(left == right, left_rank == right_rank, "{left:?} and {right:?}");
            let is_hash_same = hasher.hash_one(left) == hasher.hash_one(right);
            assert!(left != right || is_hash_same, "{left:?} and {right:?}");
        }
    }
    let rising = args![
        f64::NEG_INFINITY,
        i128::MIN,
        0.1,
        2f64.powi(53),
        (1i64 << 53) + 1,
        f64::NAN,
        None::<i32>
    ];
    assert!(rising.is_sorted_by(|low, high| low < high));
    assert_eq!(args![-0.0, 0.1, 1], args![0, Decimal::new(10, 2), 1.0]);
}

#[track_caller]
fn round_trip<T: ColumnValue + Debug>(values: impl IntoIterator<Item = T>) {
    for value in values {
        let datum = value.to_datum();
        assert!(datum.is_of(T::TYPE) || T::IS_NULLABLE && datum.is_null(), "{value:?}");
        // As text, NaN is itself, and a zero's sign and a decimal's scale count.
        assert_eq!(format!("{:?}", T::from_datum(datum).expect("it fits")), format!("{value:?}"));
    }
}

#[test]
fn every_column_type_comes_back() {
    macro_rules! extremes {
        ($($rust:ty),*) => {$(
            round_trip([<$rust>::MIN, <$rust>::MAX]);
            round_trip([None, Some(<$rust>::MAX)]);
        )*};
    }
    macro_rules! arrays {
        ($($rust:ty),*) => {$(
            extremes!($rust);
            round_trip([vec![], vec![<$rust>::MIN, <$rust>::MAX]]);
            round_trip([[<$rust>::MIN, <$rust>::MAX]]);
        )*};
    }
    arrays!(i8, i16, i32, i64, i128, u8, u16, u32, u64, u128, f32, f64, char);
    extremes!(isize, usize, Date, DateTime, Timestamp);
    round_trip([false, true]);
    round_trip([vec![false, true]]);
    round_trip([f32::NAN, -0.0, 0.1, f32::INFINITY]);
    round_trip([f64::NAN, -0.0, 5e-324, f64::NEG_INFINITY]);
    round_trip([String::new(), "a\0🌲".into()]);
    round_trip([Uuid::nil(), Uuid::max()]);
    round_trip([BigInt::from(0), &BigInt::from(i128::MIN) * &BigInt::from(u128::MAX)]);
    round_trip([Decimal::new(150, 2), Decimal::from_unscaled(i128::MIN.into(), 50)]);
}

#[test]
fn a_value_that_does_not_fit_is_refused() {
    assert!(u8::from_datum(Datum::Int(256)).is_err());
    assert!(i32::from_datum(Datum::Null).is_err());
    assert!(f32::from_datum(Datum::Float(1e300)).is_err());
    assert!(char::from_datum(Datum::Text("ab".into())).is_err());
    assert!(<[u8; 2]>::from_datum(Datum::Bytes(vec![1])).is_err());
}

#[test]
fn opaque_values() {
    type Value = BTreeMap<String, (Option<i64>, Vec<String>)>;
    let value =
        Value::from([("é".into(), (Some(-1), vec!["a".into()])), ("z".into(), (None, vec![]))]);
    let datum = Datum::serialize(&value).unwrap();
    assert_eq!(datum.deserialize::<Value>().unwrap(), value);

    let Datum::Bytes(bytes) = datum else { panic!("it is bytes") };
    let huge_length = [&[1, 253][..], &(1u64 << 60).to_le_bytes()].concat();
    let cut = (0..bytes.len()).map(|len| bytes[..len].to_vec());
    for damaged in cut.chain([[&bytes[..], &[0]].concat(), huge_length]) {
        let error = Datum::Bytes(damaged).deserialize::<Value>().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Conversion);
    }
    let longest = "a".repeat(MAX_OPAQUE_LEN - 5);
    assert!(Datum::serialize(&longest).unwrap().deserialize::<String>().unwrap() == longest);
    assert_eq!(Datum::serialize(&(longest + "a")).unwrap_err().kind(), ErrorKind::TooLarge);
}
