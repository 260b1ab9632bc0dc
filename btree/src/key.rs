use std::borrow::Borrow;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

const INLINE: usize = 40;
/// Keys from a leaf are put together with copies of these fixed sizes, which need no call.
pub(crate) const SHORT_PREFIX: usize = 8;
const SHORT_SUFFIX: usize = INLINE - SHORT_PREFIX;

/// An owned key. One of up to 40 bytes needs no allocation.
#[derive(Clone)]
pub struct Key(Bytes);

#[derive(Clone)]
enum Bytes {
    /// What lies beyond the length means nothing.
    Inline(u32, Aligned),
    Heap(Box<[u8]>),
}

#[derive(Clone, Copy)]
#[repr(align(8))]
struct Aligned([u8; INLINE]);

impl Key {
    #[inline]
    pub(crate) fn joined(front: &[u8], back: &[u8]) -> Self {
        let (len, mut bytes) = (front.len() + back.len(), [0; INLINE]);
        if len > INLINE {
            return Self(Bytes::Heap([front, back].concat().into()));
        }
        bytes[..front.len()].copy_from_slice(front);
        bytes[front.len()..len].copy_from_slice(back);
        Self(Bytes::Inline(len as u32, Aligned(bytes)))
    }

    /// The first `prefix_len` bytes of `prefix` and the first `suffix_len` of `rest`, if both are short.
    #[inline]
    pub(crate) fn joined_if_short(
        (prefix, prefix_len): ([u8; SHORT_PREFIX], usize),
        (rest, suffix_len): (&[u8], usize),
    ) -> Option<Self> {
        if prefix_len > SHORT_PREFIX || suffix_len > SHORT_SUFFIX {
            return None;
        }
        let mut bytes = [0; INLINE];
        bytes[..SHORT_PREFIX].copy_from_slice(&prefix);
        bytes[prefix_len..][..SHORT_SUFFIX].copy_from_slice(rest.first_chunk::<SHORT_SUFFIX>()?);
        Some(Self(Bytes::Inline((prefix_len + suffix_len) as u32, Aligned(bytes))))
    }

    /// The lowest key above `key`.
    pub fn after(key: &[u8]) -> Self {
        Self::joined(key, &[0])
    }
}

impl Default for Key {
    #[inline]
    fn default() -> Self {
        Self(Bytes::Inline(0, Aligned([0; INLINE])))
    }
}

impl From<&[u8]> for Key {
    #[inline]
    fn from(bytes: &[u8]) -> Self {
        Self::joined(&[], bytes)
    }
}

impl From<Vec<u8>> for Key {
    fn from(bytes: Vec<u8>) -> Self {
        Self(Bytes::Heap(bytes.into()))
    }
}

impl Deref for Key {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Bytes::Inline(len, bytes) => &bytes.0[..INLINE.min(*len as usize)],
            Bytes::Heap(bytes) => bytes,
        }
    }
}

impl AsRef<[u8]> for Key {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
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
