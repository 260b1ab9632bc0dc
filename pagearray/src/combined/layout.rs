/// Which part of a combined array holds each page. A part keeps its pages in order, with no gaps.
#[derive(Clone, Copy, Debug)]
pub(super) enum Layout {
    Striped { parts: u64 },
    Spillover { at: u64 },
}

impl Layout {
    /// The part that holds a page, and the page's index there.
    pub(super) fn locate(self, index: u64) -> (usize, u64) {
        match self {
            Self::Striped { parts } => ((index % parts) as usize, index / parts),
            Self::Spillover { at } if index < at => (0, index),
            Self::Spillover { at } => (1, index - at),
        }
    }

    /// The inverse of [`locate`](Self::locate), or `None` if no page goes there.
    pub(super) fn index_of(self, part: usize, local: u64) -> Option<u64> {
        match self {
            Self::Striped { parts } => local.checked_mul(parts)?.checked_add(part as u64),
            Self::Spillover { at } if part == 0 => (local < at).then_some(local),
            Self::Spillover { at } => at.checked_add(local),
        }
    }

    /// How many of the first `count` pages a part holds.
    pub(super) fn share(self, part: usize, count: u64) -> u64 {
        match self {
            Self::Striped { parts } => count.saturating_sub(part as u64).div_ceil(parts),
            Self::Spillover { at } if part == 0 => count.min(at),
            Self::Spillover { at } => count.saturating_sub(at),
        }
    }

    /// The page count of the whole that a part with `count` pages implies.
    pub(super) fn extent(self, part: usize, count: u64) -> u64 {
        let count = count.min(self.share(part, u64::MAX));
        let last = count.checked_sub(1).and_then(|last| self.index_of(part, last));
        last.map_or(0, |last| last + 1)
    }

    /// The limit of the whole that a part's limit implies.
    pub(super) fn limit(self, part: usize, limit: u64) -> Option<u64> {
        match self {
            // Whole stripes only, so that the order of the parts does not matter.
            Self::Striped { parts } => limit.checked_mul(parts),
            Self::Spillover { .. } => self.index_of(part, limit),
        }
    }
}
