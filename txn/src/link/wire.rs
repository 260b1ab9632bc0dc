//! The bytes of requests and replies. `docs/protocol.md` describes them.

use bincode::config::standard;
use serde::{Deserialize, Serialize};
use tamarack_base::{Error, ErrorKind, Result};

/// The first byte of a frame from a client.
pub(super) const CALL: u8 = 0;
pub(super) const ONE_WAY: u8 = 1;
pub(super) const ANSWER: u8 = 2;
/// The first byte of a frame from a server.
pub(super) const DONE: u8 = 0;
pub(super) const FAILED: u8 = 1;
pub(super) const QUESTION: u8 = 2;
/// With an error. The server has made no call that it has not answered.
pub(super) const PARTING: u8 = 3;
/// What comes before each item of a batch, and before its end.
pub(super) const ITEM: u8 = 1;
pub(super) const END: u8 = 0;

/// The calls of one layer.
pub trait Message: Serialize {
    /// 0 for indexes and transactions, 1 for tables, 2 for logs.
    const LAYER: u8;
}

/// Adds a value's bytes to `out`.
#[inline]
pub fn put(out: &mut Vec<u8>, value: &(impl Serialize + ?Sized)) -> Result<()> {
    let written = bincode::serde::encode_into_std_write(value, out, standard());
    written.map(drop).map_err(|cause| {
        Error::new(ErrorKind::Conversion, format!("a value cannot be sent: {cause}"))
    })
}

/// Takes a value off the front of `bytes`.
#[inline]
pub fn take<'a, T: Deserialize<'a>>(bytes: &mut &'a [u8]) -> Result<T> {
    // A length is trusted as far as the limit, which counts up to 16 bytes for each that is there.
    let decoded = match bytes.len() {
        ..0x10_0000 => {
            bincode::serde::borrow_decode_from_slice(bytes, standard().with_limit::<{ 16 << 20 }>())
        }
        _ => bincode::serde::borrow_decode_from_slice(
            bytes,
            standard().with_limit::<{ i32::MAX as usize }>(),
        ),
    };
    let (value, len) = decoded.map_err(malformed)?;
    *bytes = &bytes[len..];
    Ok(value)
}

/// Lengths below this are one byte.
const SHORT_LEN: u8 = 251;

/// As [`put`] of a byte string, and quicker for a short one.
#[inline(always)]
pub(super) fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) -> Result<()> {
    match u8::try_from(bytes.len()) {
        Ok(len @ ..SHORT_LEN) => out.push(len),
        _ => put(out, &(bytes.len() as u64))?,
    }
    out.extend_from_slice(bytes);
    Ok(())
}

/// The same for [`take`].
#[inline(always)]
pub(super) fn take_bytes<'a>(bytes: &mut &'a [u8]) -> Result<&'a [u8]> {
    if let Some((&len, rest)) = bytes.split_first().filter(|it| *it.0 < SHORT_LEN)
        && let Some((taken, rest)) = rest.split_at_checked(len.into())
    {
        *bytes = rest;
        return Ok(taken);
    }
    take(bytes)
}

/// The error for bytes that break the protocol.
#[cold]
pub fn malformed(cause: impl std::fmt::Display) -> Error {
    Error::new(
        ErrorKind::InvalidArgument,
        format!("a message over the connection makes no sense: {cause}"),
    )
}

/// A reply with a value.
pub fn reply_frame(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut frame = vec![DONE];
    put(&mut frame, value).map(|()| frame)
}

/// A reply that tells of an error.
pub fn failure_frame(error: &Error) -> Vec<u8> {
    let mut frame = vec![FAILED];
    put(&mut frame, error).expect("an error has only numbers and text");
    frame
}

pub(super) fn parting_frame(error: &Error) -> Vec<u8> {
    let mut frame = failure_frame(error);
    frame[0] = PARTING;
    frame
}

/// What follows the first byte of a reply that is no failure.
pub fn reply_body(frame: &[u8]) -> Result<&[u8]> {
    match frame.split_first() {
        Some((&DONE, body)) => Ok(body),
        Some((&(FAILED | PARTING), mut body)) => Err(take(&mut body)?),
        _ => Err(malformed("it is no reply")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_way_with_byte_strings_has_the_same_bytes() {
        for len in (0..300).chain([65_535, 65_536]) {
            let (bytes, mut quick, mut usual) = (vec![7; len], Vec::new(), Vec::new());
            put_bytes(&mut quick, &bytes).unwrap();
            put(&mut usual, serde_bytes::Bytes::new(&bytes)).unwrap();
            assert_eq!(quick, usual);
            assert_eq!(take_bytes(&mut &usual[..]).unwrap(), bytes);
            take_bytes(&mut &usual[..usual.len() - 1]).unwrap_err();
        }
    }
}
