use std::convert::Infallible;
use std::fmt::{self, Display};
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

/// The result of a Tamarack call.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, grouped by what the caller can do about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The operating system failed a call.
    Io,
    /// The disk, or a configured capacity, is used up. Writes resume once there is room.
    Full,
    /// Stored bytes are damaged or missing. The message names the file and the place.
    Corrupt,
    /// A file has a newer format than this build reads. It was left untouched.
    NewerFormat,
    /// The encryption key is wrong or missing, or was given for a database that is not encrypted.
    WrongKey,
    /// The database, file, index, table, row or value does not exist.
    NotFound,
    /// Another process or handle has the database open.
    InUse,
    /// The database or file has been closed.
    Closed,
    /// A write was asked of something opened for reading.
    ReadOnly,
    /// An argument or setting is not valid.
    InvalidArgument,
    /// The call is not allowed in the state that its transaction or cursor is in.
    InvalidState,
    /// The name is taken, or a table has a row with that primary or alternate key.
    AlreadyExists,
    /// A write does not fit the view that it went through. Nothing was changed.
    Constraint,
    /// A query's text is not valid. The error has the [span](Error::span) at fault.
    Query,
    /// A value does not fit its column or argument, or a column that is needed is unset.
    Conversion,
    /// A query divided by zero, or computed a number beyond its type.
    Arithmetic,
    /// A table's schema differs from the one asked for, or has changed since it was opened.
    Schema,
    /// A query or other long task was stopped at the caller's wish.
    Interrupted,
    /// A key, value or record is over its stated limit. Nothing was changed.
    TooLarge,
    /// Another transaction held a lock for longer than the time-out. Retryable.
    LockTimeout,
    /// Waiting for a lock would have closed a cycle of transactions. Retryable.
    Deadlock,
    /// A commit may or may not have reached the disk. Reopen the database to find out.
    OutcomeUnknown,
    /// An earlier write or sync failed, so no more are accepted until a reopen.
    NeedsReopen,
    /// A server or a source of records cannot be reached, or the connection to it was lost. No
    /// commit is in doubt. Readers of logs keep trying.
    Unavailable,
    /// A token or a certificate was not accepted.
    Denied,
    /// Every page in the cache is in use.
    CacheExhausted,
    /// This kind of database, array or platform cannot do what was asked.
    Unsupported,
    /// This member of a replicated group is not the leader, or was not throughout the transaction.
    /// Nothing was changed. The message names the leader, if one is known.
    NotLeader,
}

impl ErrorKind {
    /// In the order of their numbers on the wire, so a new one goes at the end.
    const NUMBERED: [Self; 28] = {
        use ErrorKind::*;
        [
            Io,
            Full,
            Corrupt,
            NewerFormat,
            WrongKey,
            NotFound,
            InUse,
            Closed,
            ReadOnly,
            InvalidArgument,
            InvalidState,
            AlreadyExists,
            Constraint,
            Query,
            Conversion,
            Arithmetic,
            Schema,
            Interrupted,
            TooLarge,
            LockTimeout,
            Deadlock,
            OutcomeUnknown,
            NeedsReopen,
            Unavailable,
            Denied,
            CacheExhausted,
            Unsupported,
            NotLeader,
        ]
    };

    /// Its number on the wire. It is not stable as an API.
    #[doc(hidden)]
    pub fn number(self) -> u8 {
        Self::NUMBERED.iter().position(|&kind| kind == self).unwrap_or(0) as u8
    }

    /// A kind from a later version counts as `Io`.
    #[doc(hidden)]
    pub fn numbered(number: u8) -> Self {
        Self::NUMBERED.get(usize::from(number)).copied().unwrap_or(Self::Io)
    }
}

/// An error with a [kind](Error::kind) for programs and a message for people.
///
/// The message is complete: it includes the text of any underlying I/O error.
#[derive(Clone)]
pub struct Error(Arc<Details>);

struct Details {
    kind: ErrorKind,
    message: String,
    io: Option<Arc<io::Error>>,
    span: Option<Range<usize>>,
}

impl Error {
    /// Makes an error. The message should say what happened, to what, and what to do.
    #[cold]
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Arc::new(Details { kind, message: message.into(), io: None, span: None }))
    }

    /// Makes a [`Query`](ErrorKind::Query) error about these bytes of a query's text.
    #[cold]
    #[doc(hidden)]
    pub fn query(message: impl Into<String>, span: Range<usize>) -> Self {
        let (kind, message) = (ErrorKind::Query, message.into());
        Self(Arc::new(Details { kind, message, io: None, span: Some(span) }))
    }

    /// Describes a failed system call as "cannot `action` `path`: `cause`".
    #[cold]
    #[doc(hidden)]
    pub fn io(action: impl Display, path: &Path, cause: io::Error) -> Self {
        Self::from(cause).context(format_args!("cannot {action} {}", path.display()))
    }

    /// Describes damage as "`file` is damaged: `detail`". The detail should name the place.
    #[cold]
    #[doc(hidden)]
    pub fn corrupt(file: impl Display, detail: impl Display) -> Self {
        Self::new(ErrorKind::Corrupt, format!("{file} is damaged: {detail}"))
    }

    /// Puts `context` in front of the message and keeps the kind.
    #[cold]
    #[must_use]
    pub fn context(&self, context: impl Display) -> Self {
        self.escalate(self.kind(), context)
    }

    /// Makes an error of another kind that this one caused.
    #[cold]
    #[must_use]
    #[doc(hidden)]
    pub fn escalate(&self, kind: ErrorKind, context: impl Display) -> Self {
        let message = format!("{context}: {self}");
        Self(Arc::new(Details { kind, message, io: self.0.io.clone(), span: self.span() }))
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Whether rolling the transaction back and running it again is safe and may succeed.
    pub fn is_retryable(&self) -> bool {
        matches!(self.kind(), ErrorKind::LockTimeout | ErrorKind::Deadlock)
    }

    /// The bytes of a query's text that it is about.
    pub fn span(&self) -> Option<Range<usize>> {
        self.0.span.clone()
    }

    /// The operating system's error behind this one, if there is one.
    pub fn io_error(&self) -> Option<&io::Error> {
        self.0.io.as_deref()
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

/// One readable line, because this is what `main` and `unwrap` print.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({:?})", self.0.message, self.0.kind)
    }
}

impl std::error::Error for Error {}

/// As the number of its kind, its message and its span. An I/O error's code is left out.
#[cfg(feature = "serde")]
impl serde::Serialize for Error {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.kind().number(), &self.0.message, &self.0.span).serialize(serializer)
    }
}

#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for Error {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (kind, message, span) = serde::Deserialize::deserialize(deserializer)?;
        Ok(Self(Arc::new(Details { kind: ErrorKind::numbered(kind), message, io: None, span })))
    }
}

impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Self {
        // One of ours that passed through `io::Read` or `io::Write` must keep its kind.
        let cause = match cause.downcast::<Self>() {
            Ok(original) => return original,
            Err(cause) => cause,
        };
        let kind = match cause.kind() {
            io::ErrorKind::StorageFull
            | io::ErrorKind::QuotaExceeded
            | io::ErrorKind::FileTooLarge => ErrorKind::Full,
            io::ErrorKind::NotFound => ErrorKind::NotFound,
            io::ErrorKind::ReadOnlyFilesystem => ErrorKind::ReadOnly,
            _ => ErrorKind::Io,
        };
        let message = cause.to_string();
        Self(Arc::new(Details { kind, message, io: Some(Arc::new(cause)), span: None }))
    }
}

impl From<Infallible> for Error {
    fn from(never: Infallible) -> Self {
        match never {}
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error.kind() {
            ErrorKind::Full => io::ErrorKind::StorageFull,
            ErrorKind::Corrupt | ErrorKind::NewerFormat => io::ErrorKind::InvalidData,
            ErrorKind::NotFound => io::ErrorKind::NotFound,
            ErrorKind::InvalidArgument | ErrorKind::TooLarge => io::ErrorKind::InvalidInput,
            ErrorKind::LockTimeout => io::ErrorKind::TimedOut,
            ErrorKind::Deadlock => io::ErrorKind::Deadlock,
            ErrorKind::Unsupported => io::ErrorKind::Unsupported,
            ErrorKind::AlreadyExists => io::ErrorKind::AlreadyExists,
            ErrorKind::Denied | ErrorKind::ReadOnly => io::ErrorKind::PermissionDenied,
            _ => error.io_error().map_or(io::ErrorKind::Other, io::Error::kind),
        };
        Self::new(kind, error)
    }
}
