//! Turning values into bytes and back.
//!
//! A codec is a value, and a tuple of codecs is the codec of a compound key:
//!
//! ```
//! use tamarack_blockfile::codec::{Codec, Descending, I32, NullsHigh, TerminatedStr};
//!
//! let key = (TerminatedStr, Descending(I32), NullsHigh(I32));
//! let dear = key.encode(("awl", 900, None));
//! let cheap = key.encode(("awl", -5, Some(1)));
//! assert!(dear < cheap);
//! assert_eq!(key.decode(&cheap)?, ("awl".into(), -5, Some(1)));
//! # Ok::<(), tamarack_blockfile::Error>(())
//! ```
//!
//! | Values | Sort as bytes | Do not |
//! |---|---|---|
//! | Unsigned integers | [`U8`] to [`U128`] | [`Varint`] |
//! | Signed integers | [`I8`] to [`I128`], [`CompactInt`] | [`RawI8`] to [`RawI128`] |
//! | Bytes | [`TerminatedBytes`] | [`PrefixedBytes`], [`RemainingBytes`] |
//! | Text | [`TerminatedStr`] | [`PrefixedStr`], [`RemainingStr`] |
//! | Others | [`F32`], [`F64`], [`Bool`], [`Char`], [`Timestamp`] | |
//! | Made of others | Tuples of up to 12, [`NullsLow`], [`NullsHigh`], [`Descending`] | [`from_fns`] |
//!
//! Each value has one encoding, and decoding refuses any other, so equal values are equal bytes.
//! No bytes make a decoder panic. For types that are known only at run time, there is [`raw`].

mod error;
mod fixed;
mod functions;
pub mod raw;
mod tuples;
mod variable;
mod wrappers;

pub use error::DecodeError;
pub use fixed::{
    Bool, Char, F32, F64, I8, I16, I32, I64, I128, RawI8, RawI16, RawI32, RawI64, RawI128,
    Timestamp, U8, U16, U32, U64, U128,
};
pub use functions::{FnCodec, from_fns};
pub use variable::{
    CompactInt, PrefixedBytes, PrefixedStr, RemainingBytes, RemainingStr, TerminatedBytes,
    TerminatedStr, Varint,
};
pub use wrappers::{Descending, NullsHigh, NullsLow};

/// A two-way conversion between values and bytes.
pub trait Codec {
    /// What it encodes, such as `i32` or `&str`.
    type Input<'a>;
    /// What it decodes, which may borrow from the bytes.
    type Output<'a>;

    /// Appends the encoding of `value` to `out`.
    fn put(&self, out: &mut Vec<u8>, value: Self::Input<'_>);

    /// Decodes a value from the front of `input`, and moves `input` past it. After an error,
    /// `input` may have moved by any amount.
    fn take<'a>(&self, input: &mut &'a [u8]) -> Result<Self::Output<'a>, DecodeError>;

    /// Moves `input` past a value. It need check no more than it takes to find the end.
    #[inline]
    fn skip(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
        self.take(input).map(drop)
    }

    /// The encoding of `value`.
    fn encode(&self, value: Self::Input<'_>) -> Vec<u8> {
        let mut out = Vec::new();
        self.put(&mut out, value);
        out
    }

    /// Decodes a value that fills `bytes`.
    #[inline]
    fn decode<'a>(&self, mut bytes: &'a [u8]) -> Result<Self::Output<'a>, DecodeError> {
        let value = self.take(&mut bytes)?;
        if bytes.is_empty() { Ok(value) } else { Err(DecodeError::TrailingBytes) }
    }
}

/// Marks a codec whose encodings sort as their values do, and are never prefixes of each other.
///
/// Such codecs can be joined into keys, and turned round by [`Descending`], which is what the
/// methods are for.
#[diagnostic::on_unimplemented(message = "the bytes of `{Self}` do not sort as its values do")]
pub trait OrderPreserving: Codec {
    /// As [`take`](Codec::take), for an encoding whose bits have all been inverted.
    fn take_inverted<'a>(&self, input: &mut &'a [u8]) -> Result<Self::Output<'a>, DecodeError>;

    /// As [`skip`](Codec::skip), for an encoding whose bits have all been inverted.
    #[inline]
    fn skip_inverted(&self, input: &mut &[u8]) -> Result<(), DecodeError> {
        self.take_inverted(input).map(drop)
    }
}
