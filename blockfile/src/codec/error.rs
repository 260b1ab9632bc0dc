use std::fmt;

use tamarack_base::{Error, ErrorKind};

/// Why bytes are not the encoding of a value. As an [`Error`], it has the kind
/// [`Corrupt`](ErrorKind::Corrupt).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DecodeError {
    /// The bytes end inside the value.
    Truncated,
    /// Bytes are left after the value.
    TrailingBytes,
    /// The value has another encoding, which is its only valid one.
    NotCanonical,
    /// The number is not one that the type can hold.
    OutOfRange,
    /// A byte that tells what follows has no meaning.
    InvalidTag,
    /// An escape in a terminated string has no meaning.
    InvalidEscape,
    /// The text is not UTF-8.
    InvalidUtf8,
}

impl fmt::Display for DecodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Truncated => "the bytes end in the middle of a value",
            Self::TrailingBytes => "bytes are left over after the value",
            Self::NotCanonical => "a value is not in its one valid encoding",
            Self::OutOfRange => "a number is out of range for its type",
            Self::InvalidTag => "a value starts with an unknown tag byte",
            Self::InvalidEscape => "a terminated string has an unknown escape",
            Self::InvalidUtf8 => "text is not valid UTF-8",
        })
    }
}

impl std::error::Error for DecodeError {}

impl From<DecodeError> for Error {
    #[cold]
    fn from(cause: DecodeError) -> Self {
        Self::new(ErrorKind::Corrupt, format!("cannot decode stored bytes: {cause}"))
    }
}
