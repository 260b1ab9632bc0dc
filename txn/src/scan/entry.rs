use tamarack_btree::{Key, Value};

/// A key and its value. It may be kept for any time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub(crate) key: Key,
    pub(crate) value: Value,
}

impl Entry {
    /// The key.
    #[inline]
    pub fn key(&self) -> &[u8] {
        &self.key
    }

    /// The value.
    #[inline]
    pub fn value(&self) -> &[u8] {
        &self.value
    }

    /// The value, without a copy.
    pub fn into_value(self) -> Value {
        self.value
    }

    /// The key and the value, without a copy.
    pub fn into_parts(self) -> (Key, Value) {
        (self.key, self.value)
    }
}
