use std::borrow::Borrow;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

use smallvec::SmallVec;

/// An owned key. One of up to 40 bytes needs no allocation.
#[derive(Default)]
pub struct Key(SmallVec<[u8; 40]>);

impl Key {
    #[inline]
    pub(crate) fn joined(front: &[u8], back: &[u8]) -> Self {
        let mut key = Self(SmallVec::from_elem(0, front.len() + back.len()));
        let (key_front, key_back) = key.0.split_at_mut(front.len());
        key_front.copy_from_slice(front);
        key_back.copy_from_slice(back);
        key
    }

    pub(crate) fn truncated(mut self, len: usize) -> Self {
        self.0.truncate(len);
        self
    }

    /// The lowest key above `key`.
    pub fn after(key: &[u8]) -> Self {
        Self::joined(key, &[0])
    }
}

impl From<&[u8]> for Key {
    #[inline]
    fn from(bytes: &[u8]) -> Self {
        Self(SmallVec::from_slice(bytes))
    }
}

impl From<Vec<u8>> for Key {
    fn from(bytes: Vec<u8>) -> Self {
        Self(SmallVec::from_vec(bytes))
    }
}

impl Clone for Key {
    #[inline]
    fn clone(&self) -> Self {
        Self::from(&**self)
    }
}

impl Deref for Key {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl Borrow<[u8]> for Key {
    #[inline]
    fn borrow(&self) -> &[u8] {
        self
    }
}

impl PartialEq for Key {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for Key {}

impl PartialOrd for Key {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Key {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        // Most keys differ in their first eight bytes, which spares a call to `memcmp`.
        match (self.first_chunk::<8>(), other.first_chunk::<8>()) {
            (Some(ours), Some(theirs)) if ours != theirs => {
                u64::from_be_bytes(*ours).cmp(&u64::from_be_bytes(*theirs))
            }
            _ => (**self).cmp(other),
        }
    }
}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (**self).hash(state);
    }
}

/// Quoted and escaped, and cut short if long, so that it is safe to put in a message.
impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_bytes(self, f)
    }
}

pub(crate) fn debug_bytes(bytes: &[u8], f: &mut fmt::Formatter<'_>) -> fmt::Result {
    const SHOWN: usize = 64;
    write!(f, "\"{}\"", bytes[..bytes.len().min(SHOWN)].escape_ascii())?;
    if bytes.len() > SHOWN {
        write!(f, "... ({} bytes)", bytes.len())?;
    }
    Ok(())
}
