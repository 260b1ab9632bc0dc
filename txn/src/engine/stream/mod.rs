//! A write set as bytes, for the log and for prepared transactions.
//!
//! Every operation has an absolute effect, so replaying a commit twice does no harm. An operation
//! is a tag, some numbers, and the bytes that they announce.

mod decode;
mod encode;
mod operation;

pub(crate) use decode::Decoder;
pub use operation::Operation;
pub(crate) use operation::Operations;

/// An index id. The operations that follow go to that index.
const USE_INDEX: u8 = 1;
/// The lengths of a key and a value, then both.
const STORE: u8 = 2;
/// The length of a key, then the key.
const DELETE: u8 = 3;
const CLEAR: u8 = 4;
const DELETE_INDEX: u8 = 5;
/// The lengths of a key and a value, then the key. The value becomes that many zeros.
const NEW_VALUE: u8 = 6;
/// The same, but the value keeps its bytes as far as it reaches.
const RESIZE_VALUE: u8 = 7;
/// An offset and a length, then bytes for the value that was last named.
const EXTENT: u8 = 8;
/// An offset and a length that are to be zeros in that value.
const ZEROS: u8 = 9;
/// The number of the next append. The writes to this index have provisional keys, so this is only
/// found in a prepared transaction.
const APPENDS: u8 = 10;
/// The id of an index that got its entries by a bulk load. It changes nothing.
const LOADED: u8 = 11;
