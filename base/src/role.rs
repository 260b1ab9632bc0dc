use std::fmt;

/// What a member of a replicated group may do. Every member gets the whole log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Role {
    /// It votes, and may lead.
    #[default]
    Normal,
    /// It votes. If it is elected, it takes no writes and hands the lead on.
    Standby,
    /// It only has the data.
    Observer,
    /// It has joined, and does not vote until it has the data.
    Restoring,
}

impl Role {
    /// Whether it counts towards a majority.
    pub fn votes(self) -> bool {
        matches!(self, Self::Normal | Self::Standby)
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Normal => "normal",
            Self::Standby => "standby",
            Self::Observer => "observer",
            Self::Restoring => "restoring",
        })
    }
}
