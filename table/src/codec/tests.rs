use fastrand::Rng;
use tamarack_query::{BigInt, Date, Decimal, Timestamp, ToDatum, Uuid};

use super::*;

fn types() -> Vec<DataType> {
    let names = "bool i8 i32 i64 i128 u8 u64 u128 f32 f64 char text bytes bigint decimal date datetime \
                 timestamp uuid [i16] [f32] [char] [u128]";
    names.split(' ').map(|name| name.parse().unwrap()).collect()
}

fn number(rng: &mut Rng) -> Datum {
    let wide = rng.i128(..) >> rng.u32(..128);
    let floats = [0.0, -0.0, f64::NAN, f64::INFINITY, f64::NEG_INFINITY, f64::MAX, 5e-324, 0.1];
    match rng.u8(..7) {
        0 => Datum::Int(rng.i64(-3..3)),
        1 => wide.into(),
        2 => (BigInt::from(wide) * BigInt::from(wide.saturating_abs())).into(),
        3 => Datum::Float(rng.choice(floats).unwrap()),
        4 => Datum::Float(wide as f64 / 8.0),
        5 => Datum::Decimal(Decimal::new(rng.i64(-30..30) * 10, rng.u32(..4))),
        _ => Datum::Decimal(Decimal::from_unscaled(wide.into(), rng.u32(..30))),
    }
}

fn value(rng: &mut Rng, data_type: DataType) -> Datum {
    let letters = ['\0', '\u{1}', 'a', 'b', 'é', '\u{10ffff}'];
    let len = rng.usize(..4);
    let any = match data_type {
        DataType::Char | DataType::Text => {
            (0..len).map(|_| rng.choice(letters).unwrap()).collect::<String>().to_datum()
        }
        DataType::Bytes => (0..len)
            .map(|_| rng.choice([0, 1, 2, 254, 255_u8]).unwrap())
            .collect::<Vec<_>>()
            .to_datum(),
        DataType::Uuid => Uuid::from_u128(rng.u128(..) >> rng.u32(..128)).to_datum(),
        DataType::Array(it) => Datum::List((0..len).map(|_| value(rng, it.data_type())).collect()),
        DataType::Date if len == 0 => rng.choice([Date::MIN, Date::MAX]).unwrap().to_datum(),
        DataType::Date | DataType::DateTime | DataType::Timestamp => {
            Timestamp::from_nanosecond(rng.i128(..) >> rng.u32(60..128)).unwrap().to_datum()
        }
        _ => number(rng),
    };
    any.convert_lossy(data_type, false)
}

fn bytes(field: Field, value: &Datum) -> Vec<u8> {
    let mut out = Vec::new();
    field.put(&mut out, value);
    out
}

fn directions() -> [Direction; 4] {
    [0, 1, 2, 3].map(|it| Direction { is_descending: it & 1 == 1, is_null_low: it > 1 })
}

#[test]
fn keys_sort_as_values_and_both_forms_read_back() {
    let mut rng = Rng::with_seed(1);
    for (data_type, direction) in
        types().into_iter().flat_map(|it| directions().map(|way| (it, way)))
    {
        let (key, stored) = (Field::key(data_type, true, direction), Field::value(data_type, true));
        for _ in 0..300 {
            let [left, right] = [(); 2]
                .map(|()| if rng.u8(..9) == 0 { Datum::Null } else { value(&mut rng, data_type) });
            let nulls_flip = direction.is_null_low && left.is_null() != right.is_null();
            let order = if nulls_flip != direction.is_descending {
                right.cmp(&left)
            } else {
                left.cmp(&right)
            };
            // The bytes after a value must not sway the order.
            let tail = if order.is_eq() { [7, 7] } else { [rng.u8(..), rng.u8(..)] };
            let [low, high] = [(&left, tail[0]), (&right, tail[1])]
                .map(|(it, tail)| [bytes(key, it), vec![tail]].concat());
            assert_eq!(low.cmp(&high), order, "{left:?} and {right:?} as {key:?}");

            let mut rest = &low[..];
            assert_eq!(key.take_new(&mut rest).unwrap(), left);
            assert_eq!(rest.len(), 1);
            let read = stored.take_new(&mut &bytes(stored, &left)[..]).unwrap();
            assert_eq!(format!("{read:?}"), format!("{left:?}"));
        }
    }
}

#[test]
fn a_number_of_any_type_compares_through_its_nearest() {
    let mut rng = Rng::with_seed(2);
    for data_type in types().into_iter().filter(|it| it.is_number()) {
        for field in
            [Field::key(data_type, false, Direction::default()), Field::value(data_type, false)]
        {
            for _ in (0..2000).filter(|_| field.has_ordered_payload()) {
                let (column, bound) = (value(&mut rng, data_type), number(&mut rng));
                let (near, order) = nearest(&bound, data_type);
                let [ours, theirs] = [&column, &near].map(|it| bytes(field, it));
                let seen =
                    field.comparable(&ours).cmp(field.comparable(&theirs)).then(order.reverse());
                assert_eq!(seen, column.cmp(&bound), "{column:?} and {bound:?} as {field:?}");
            }
        }
    }
}

#[test]
fn join_keys_are_equal_just_if_the_numbers_are() {
    let mut rng = Rng::with_seed(3);
    for _ in 0..20_000 {
        let pair = [number(&mut rng), number(&mut rng)];
        let [left, right] = pair.each_ref().map(|value| {
            let mut out = Vec::new();
            put_any(&mut out, value);
            out
        });
        assert_eq!(left == right, pair[0] == pair[1], "{pair:?}");
    }
}

#[test]
fn any_bytes_give_a_value_or_an_error() {
    let (mut rng, mut refused) = (Rng::with_seed(4), 0);
    for data_type in types() {
        for field in [Field::key(data_type, true, directions()[1]), Field::value(data_type, false)]
        {
            for _ in 0..500 {
                let mut damaged = bytes(field, &value(&mut rng, data_type));
                let place = rng.usize(..damaged.len());
                if rng.bool() {
                    damaged.truncate(place)
                } else {
                    damaged[place] = rng.u8(..)
                }
                refused += usize::from(field.take_new(&mut &damaged[..]).is_err());
            }
        }
    }
    assert!(refused > 10_000);
}
