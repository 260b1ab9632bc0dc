//! The exact bytes, and what decoders make of any bytes.

use std::borrow::Cow;
use std::time::{Duration, UNIX_EPOCH};

use tamarack_blockfile::codec::*;
use tamarack_blockfile::{Error, ErrorKind};

use crate::values::{byte_strings, integers};

#[test]
fn encodings_are_frozen() {
    assert_eq!(Varint.encode(300), [0xAC, 2]);
    assert_eq!(I32.encode(-1), [0x7F, 0xFF, 0xFF, 0xFF]);
    assert_eq!(RawI16.encode(-2), [0xFF, 0xFE]);
    assert_eq!(F32.encode(-f32::NAN), [0xFF, 0xC0, 0, 0]);
    assert_eq!(F64.encode(1.0), [0xBF, 0xF0, 0, 0, 0, 0, 0, 0]);
    assert_eq!(TerminatedBytes.encode(&[0, 1, 2]), [1, 1, 1, 2, 2, 0]);
    assert_eq!((PrefixedStr, RemainingStr).encode(("é", "z")), [2, 0xC3, 0xA9, b'z']);
    assert_eq!(
        (NullsLow(U8), NullsHigh(U8), NullsHigh(U8)).encode((None, None, Some(9))),
        [0, 2, 1, 9]
    );
    let time = Timestamp.encode(UNIX_EPOCH - Duration::from_millis(500));
    assert_eq!(time, (I64, U32).encode((-1, 500_000_000)));
    let compact: [(i128, &[u8]); 6] = [
        (0, &[0x80]),
        (-64, &[0x40]),
        (64, &[0xC0, 0x40]),
        (8192, &[0xE0, 0x20, 0]),
        (1 << 20, &[0xF0, 0x10, 0, 0]),
        (1 << 64, &[0xF6, 1, 0, 0, 0, 0, 0, 0, 0, 0]),
    ];
    for (value, bytes) in compact {
        assert_eq!(CompactInt.encode(value), bytes);
    }
}

#[test]
fn raw_functions_invert_when_descending_and_leave_room_for_nulls() {
    for value in integers() {
        let mut bytes = Vec::new();
        raw::put_ordered_int(&mut bytes, value, true);
        assert_eq!(bytes, Descending(CompactInt).encode(value));
        assert!(!matches!(bytes[0], 0 | 0xFF));
        assert!(bytes.len() <= if i64::try_from(value).is_ok() { 9 } else { 17 });
    }
    for string in byte_strings(300) {
        let mut bytes = vec![7];
        raw::put_terminated(&mut bytes, &string, true);
        assert_eq!(bytes, (U8, Descending(TerminatedBytes)).encode((7, &string)));
    }
}

#[test]
fn unordered_codecs_give_their_values_back() {
    let codec = (Varint, RawI128, PrefixedBytes, RemainingBytes);
    for (number, bytes) in integers().into_iter().zip(byte_strings(2000)) {
        let value = (number as u64, number, bytes.as_slice(), bytes.as_slice());
        assert_eq!(codec.decode(&codec.encode(value)), Ok(value));
    }
}

#[test]
fn plain_text_is_borrowed() {
    assert!(matches!(TerminatedStr.decode(b"plain\0"), Ok(Cow::Borrowed("plain"))));
}

#[test]
fn any_bytes_are_refused_or_are_the_one_encoding_of_their_value() {
    let mut inputs = byte_strings(4000);
    for (index, tail) in byte_strings(256 * 40).into_iter().enumerate() {
        inputs.push([&[index as u8], tail.as_slice()].concat());
    }
    macro_rules! check {
        ($($codec:expr),*; |$value:ident| $input:expr) => {$(
            let mut accepted = 0;
            for bytes in &inputs {
                let (mut taken, mut skipped) = (bytes.as_slice(), bytes.as_slice());
                let skip = $codec.skip(&mut skipped);
                if let Ok($value) = $codec.take(&mut taken) {
                    assert_eq!([$codec.encode($input).as_slice(), taken].concat(), *bytes);
                    assert_eq!((skip, skipped), (Ok(()), taken));
                    accepted += 1;
                }
            }
            assert!(accepted > 0, "{:?}", $codec);
        )*};
    }
    check!(Varint, CompactInt, Descending(CompactInt), F32, F64, Bool, Char; |value| value);
    check!(NullsLow(I16), NullsHigh(U8), PrefixedBytes, PrefixedStr, RemainingStr; |value| value);
    check!(TerminatedBytes, Descending(TerminatedBytes), TerminatedStr; |value| &value);
    #[cfg(unix)]
    check!(Timestamp; |value| value);
}

#[test]
fn errors_name_the_cause() {
    use DecodeError::*;
    assert_eq!(Varint.decode(&[0x80, 0]), Err(NotCanonical));
    assert_eq!(Varint.decode(&[0xFF; 10]), Err(OutOfRange));
    assert_eq!(CompactInt.decode(&[0xC0, 5]), Err(NotCanonical));
    assert_eq!(CompactInt.decode(&[0xFD; 17]), Err(OutOfRange));
    assert_eq!(CompactInt.decode(&[0]), Err(InvalidTag));
    assert_eq!(F64.decode(&[0; 8]), Err(NotCanonical));
    assert_eq!(U8.decode(&[1, 2]), Err(TrailingBytes));
    assert_eq!(TerminatedBytes.decode(&[1, 3, 0]), Err(InvalidEscape));
    assert_eq!(TerminatedStr.decode(&[0xFF, 0]), Err(InvalidUtf8));
    assert_eq!(PrefixedBytes.decode(&Varint.encode(u64::MAX)), Err(Truncated));

    let error = Error::from(InvalidUtf8);
    assert_eq!(error.kind(), ErrorKind::Corrupt);
    assert!(error.to_string().contains("not valid UTF-8"));
}
