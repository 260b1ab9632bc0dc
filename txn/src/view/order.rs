use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

/// Compares two keys.
pub type Comparator = Arc<dyn Fn(&[u8], &[u8]) -> Ordering + Send + Sync>;

/// The order in which a view has its keys. Ranges and a cursor's moves follow it.
#[derive(Clone)]
#[doc(alias = "Ordering")]
#[non_exhaustive]
pub enum KeyOrder {
    /// By their bytes, as an index has them.
    Ascending,
    /// By their bytes, highest first.
    Descending,
    /// Lowest first by a function. Two such orders are equal if they share the `Arc`.
    By(Comparator),
    /// Highest first by a function.
    ReverseOf(Comparator),
    /// In no order that the keys show.
    Unordered,
}

impl KeyOrder {
    /// Whether `left` comes before `right`. `None` if there is no order.
    pub fn compare(&self, left: &[u8], right: &[u8]) -> Option<Ordering> {
        match self {
            Self::Ascending => Some(left.cmp(right)),
            Self::Descending => Some(right.cmp(left)),
            Self::By(compare) => Some(compare(left, right)),
            Self::ReverseOf(compare) => Some(compare(right, left)),
            Self::Unordered => None,
        }
    }

    /// The opposite order.
    #[must_use]
    pub fn reversed(self) -> Self {
        match self {
            Self::Ascending => Self::Descending,
            Self::Descending => Self::Ascending,
            Self::By(compare) => Self::ReverseOf(compare),
            Self::ReverseOf(compare) => Self::By(compare),
            Self::Unordered => Self::Unordered,
        }
    }
}

impl PartialEq for KeyOrder {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::By(ours), Self::By(theirs))
            | (Self::ReverseOf(ours), Self::ReverseOf(theirs)) => Arc::ptr_eq(ours, theirs),
            _ => std::mem::discriminant(self) == std::mem::discriminant(other),
        }
    }
}

impl Eq for KeyOrder {}

impl fmt::Debug for KeyOrder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ascending => "Ascending",
            Self::Descending => "Descending",
            Self::By(_) => "By(..)",
            Self::ReverseOf(_) => "ReverseOf(..)",
            Self::Unordered => "Unordered",
        })
    }
}
