//! The numbers of indexes.

pub(crate) type IndexId = u64;

/// Temporary indexes are numbered from here, afresh at each opening.
pub(crate) const FIRST_TEMPORARY_ID: IndexId = 1 << 63;

pub(crate) fn is_temporary(id: IndexId) -> bool {
    id >= FIRST_TEMPORARY_ID
}
