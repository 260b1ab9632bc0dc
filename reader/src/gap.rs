//! Sequence numbers that are not delivered, and why.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::Lsn;

/// Why a range of sequence numbers has no records for a reader.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[doc(alias = "GapType")]
#[non_exhaustive]
pub enum GapKind {
    /// The source left them out, and did not say why.
    Unknown,
    /// They were never meant for records, like those between two epochs.
    Bridge,
    /// They were handed out to commits that failed, or that a crash took before they were durable.
    Hole,
    /// There were records, and no copy of the log has them any more.
    DataLoss,
    /// They have been trimmed, by hand or by retention.
    Trim,
    /// The reader may not have them. It reaches to the end of what was asked for.
    Access,
    /// The log has been deleted. It reaches to the end of what was asked for.
    #[doc(alias = "NotInConfig")]
    Removed,
    /// The reader's [filter](crate::KeyFilter) turned their records away.
    FilteredOut,
    /// The change feed lacks commits that were not logged: `NoRedo` ones, and bulk loads.
    Unlogged,
}

impl GapKind {
    /// Whether the reader has surely missed nothing that it asked for.
    pub fn is_harmless(self) -> bool {
        matches!(self, Self::Bridge | Self::Hole | Self::FilteredOut)
    }
}

/// Its name in snake case.
impl fmt::Display for GapKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Unknown => "unknown",
            Self::Bridge => "bridge",
            Self::Hole => "hole",
            Self::DataLoss => "data_loss",
            Self::Trim => "trim",
            Self::Access => "access",
            Self::Removed => "removed",
            Self::FilteredOut => "filtered_out",
            Self::Unlogged => "unlogged",
        })
    }
}

/// Sequence numbers of one log for which a reader gets no records.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias = "GapRecord")]
pub struct Gap {
    pub(crate) log: Arc<str>,
    pub(crate) kind: GapKind,
    pub(crate) lo: Lsn,
    pub(crate) hi: Lsn,
}

impl Gap {
    /// The name of the log.
    pub fn log(&self) -> &str {
        &self.log
    }

    /// Why there are no records.
    pub fn kind(&self) -> GapKind {
        self.kind
    }

    /// Its first number.
    pub fn lo(&self) -> Lsn {
        self.lo
    }

    /// Its last number.
    pub fn hi(&self) -> Lsn {
        self.hi
    }

    /// All its numbers.
    pub fn span(&self) -> RangeInclusive<Lsn> {
        self.lo..=self.hi
    }
}

impl fmt::Display for Gap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a gap ({}) in log {:?} from {} to {}", self.kind, self.log, self.lo, self.hi)
    }
}
