//! Sequence numbers.

use std::fmt;
use std::str::FromStr;

use tamarack_base::{Error, ErrorKind, Result};

const LAST_EPOCH: u32 = u32::MAX - 1;

/// A record's place in its log: an epoch, and an offset within it. Both start at 1.
///
/// They rise with each record, but not always by one, since each opening of a database begins a new
/// epoch. It is shown as `e5n42`, and parsed from that or from its plain [number](Lsn::get).
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Lsn(u64);

impl Lsn {
    /// Before every record. It is the tail of a log that has never had one.
    pub const ZERO: Self = Self(0);
    /// The lowest that can be read from.
    pub const OLDEST: Self = Self(1);
    /// After every record.
    pub const MAX: Self = Self(u64::MAX);

    /// Puts one together.
    pub const fn new(epoch: u32, offset: u32) -> Self {
        Self((epoch as u64) << u32::BITS | offset as u64)
    }

    /// Its high half.
    pub const fn epoch(self) -> u32 {
        (self.0 >> u32::BITS) as u32
    }

    /// Its low half.
    pub const fn offset(self) -> u32 {
        self.0 as u32
    }

    /// Its number, to store. `Lsn::from` turns that back.
    #[inline]
    pub const fn get(self) -> u64 {
        self.0
    }

    /// The one after it, from which to go on reading.
    #[inline]
    #[must_use]
    pub const fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    pub(crate) const fn previous(self) -> Self {
        Self(self.0.saturating_sub(1))
    }

    pub(crate) fn after_being_stuck(stuck: Option<Self>, tail: Option<Self>) -> Self {
        match (stuck, tail) {
            (Some(stuck), None) if stuck.epoch() >= LAST_EPOCH => stuck,
            (Some(stuck), None) => Self::new(stuck.epoch() + 1, 1),
            (stuck, tail) => {
                Self::new(tail.map_or(0, Self::epoch), 1).max(stuck.unwrap_or(Self::ZERO))
            }
        }
    }
}

impl From<u64> for Lsn {
    #[inline]
    fn from(number: u64) -> Self {
        Self(number)
    }
}

impl From<Lsn> for u64 {
    fn from(lsn: Lsn) -> Self {
        lsn.0
    }
}

impl FromStr for Lsn {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let of_halves = |(epoch, offset): (&str, &str)| {
            Some(Self::new(epoch.parse().ok()?, offset.parse().ok()?))
        };
        let lsn = match text.strip_prefix('e') {
            Some(halves) => halves.split_once('n').and_then(of_halves),
            None => text.parse().ok().map(Self),
        };
        let message =
            "a sequence number is a whole number, or an epoch and an offset such as e5n42";
        lsn.ok_or_else(|| Error::new(ErrorKind::InvalidArgument, message))
    }
}

impl fmt::Display for Lsn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "e{}n{}", self.epoch(), self.offset())
    }
}

impl fmt::Debug for Lsn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
