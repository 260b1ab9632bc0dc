//! Lossy and exact conversion between types.

use tamarack_base::ErrorKind;
use tamarack_query::DataType::*;
use tamarack_query::{Datum, Decimal, Element, ToDatum};

fn of(value: impl ToDatum + Copy) -> Datum {
    value.to_datum()
}

#[test]
fn lossy() {
    let (none, integers) = (None::<i32>, Array(Element::I32));
    let cases = [
        (of(none), I32, of(0)),
        (of(none), Bool, of(false)),
        (of(none), Text, of("")),
        (of(none), integers, Datum::List(Vec::new())),
        (of(300), I8, of(127)),
        (of(-300), I8, of(-128)),
        (of(-300), U32, of(0)),
        (of(u128::MAX), I64, of(i64::MAX)),
        (of(-2.9), I32, of(-2)),
        (of(1e30), I64, of(i64::MAX)),
        (of(1e30), U64, of(u64::MAX)),
        (of(f64::NEG_INFINITY), I16, of(i16::MIN)),
        (of(f64::NAN), I32, of(0)),
        (of("3.7"), I32, of(3)),
        (of("300"), U8, of(255)),
        (of("awl"), I32, of(0)),
        (of(-300), Text, of("-300")),
        (of(2.5), Text, of("2.5")),
        (of(2), Bool, of(true)),
        (of(0), Bool, of(false)),
        (of(-300), Bool, of(false)),
        (of("true"), Bool, of(true)),
        (of("0.5"), Bool, of(true)),
        (of("-1"), Bool, of(false)),
        (of("awl"), Bool, of(false)),
        (of(5), integers, of([5])),
    ];
    for (value, to, expected) in cases {
        let got = value.clone().convert_lossy(to, false);
        assert!(got == expected && got.is_of(to), "{value:?} as {to} is {got:?}");
    }
    assert!(of(none).convert_lossy(I32, true).is_null());
    assert!(of("awl").convert_lossy(I32, true).is_null());
}

#[test]
fn exact() {
    let kept = [
        (of("9"), I8, of(9)),
        (of(9.0), U64, of(9)),
        (of(255), U8, of(255)),
        (of(1i64 << 53), F64, of(2f64.powi(53))),
        (of(0.99), Decimal, Decimal::new(99, 2).to_datum()),
        (of(0.1), F32, of(0.1f32)),
        (of(1), Bool, of(true)),
        (of("é"), Char, of('é')),
    ];
    for (value, to, expected) in kept {
        let got = value.clone().convert(to).unwrap();
        assert!(got == expected && got.is_of(to), "{value:?} as {to} is {got:?}");
    }
    let lost = [
        (of(4.5), I32),
        (of(256), U8),
        (of(-1), U64),
        (of(f64::NAN), I32),
        (of(f64::INFINITY), Decimal),
        (of((1i64 << 53) + 1), F64),
        (of((1 << 24) + 1), F32),
        (of(1e300), F32),
        (of(2), Bool),
        (of("awl"), Bool),
        (of("ab"), Char),
        (of("9 "), I32),
        (of("2023-02-29"), Date),
        (of("2024-01-31T12:00"), Date),
        (of([1, 2]), I32),
    ];
    for (value, to) in lost {
        let outcome = value.clone().convert(to).map_err(|error| error.kind());
        assert_eq!(outcome, Err(ErrorKind::Conversion), "{value:?} as {to}");
    }
}
