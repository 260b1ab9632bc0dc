use std::borrow::Borrow;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

use crate::layout::u64_at;

const INLINE: usize = 40;

/// An owned key. One of up to 40 bytes needs no allocation.
#[derive(Clone)]
pub struct Key(Bytes);

#[derive(Clone)]
enum Bytes {
    /// What lies beyond the length means nothing. Each part is whole words, so that a copy loads
    /// what was stored; a load across two stores waits for both to reach the cache.
    Inline(usize, Aligned),
    Heap(Box<[u8]>),
}

#[derive(Clone, Copy)]
#[repr(align(8))]
struct Aligned([u8; INLINE]);

static ZEROS_THEN_ONES: [[u8; INLINE]; 2] = [[0; INLINE], [u8::MAX; INLINE]];

/// What all the keys of a leaf begin with.
#[derive(Clone)]
pub(crate) struct Prefix {
    pub(crate) len: usize,
    /// Filled up with zeros.
    start: Aligned,
}

impl Prefix {
    #[inline]
    pub(crate) fn new(bytes: &[u8]) -> Self {
        let mut start = [0; INLINE];
        start.iter_mut().zip(bytes).for_each(|(to, from)| *to = *from);
        Self { len: bytes.len(), start: Aligned(start) }
    }
}

impl Key {
    #[inline]
    pub(crate) fn joined(front: &[u8], back: &[u8]) -> Self {
        let (len, mut bytes) = (front.len() + back.len(), [0; INLINE]);
        if len > INLINE {
            return Self(Bytes::Heap([front, back].concat().into()));
        }
        bytes[..front.len()].copy_from_slice(front);
        bytes[front.len()..len].copy_from_slice(back);
        Self(Bytes::Inline(len, Aligned(bytes)))
    }

    /// The first `len` bytes of `rest` with `prefix` in place of its start, if that is short. It is
    /// put together in registers, and not with copies of varying length.
    #[inline(always)]
    pub(crate) fn joined_if_short(prefix: &Prefix, rest: &[u8], len: usize) -> Option<Self> {
        let rest = rest.first_chunk::<INLINE>().filter(|_| len <= INLINE)?;
        let kept = ZEROS_THEN_ONES.as_flattened()[INLINE.checked_sub(prefix.len)?..]
            .first_chunk::<INLINE>()?;
        let word =
            |bytes: &[u8; INLINE], place: usize| u64::from_ne_bytes(bytes.as_chunks().0[place]);
        let mut bytes = [0; INLINE];
        for (place, joined) in bytes.as_chunks_mut().0.iter_mut().enumerate() {
            *joined = (word(rest, place) & word(kept, place) | word(&prefix.start.0, place))
                .to_ne_bytes();
        }
        Some(Self(Bytes::Inline(len, Aligned(bytes))))
    }

    /// How it sorts against other bytes. It is quicker than comparing slices.
    #[inline]
    #[doc(hidden)]
    pub fn cmp_bytes(&self, other: &[u8]) -> Ordering {
        compare(self, other)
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
    /// A short one is put together in registers, so that it can be stored where it is going.
    #[inline(always)]
    fn from(bytes: &[u8]) -> Self {
        let mut inline = [0; INLINE];
        let words = inline.as_chunks_mut().0;
        match bytes.len().checked_sub(8) {
            _ if bytes.len() > INLINE => return Self(Bytes::Heap(bytes.into())),
            None => words[0] = first_word(bytes).to_be_bytes(),
            Some(last) => {
                for (word, wanted) in words.iter_mut().zip((0..).step_by(8)) {
                    let at = last.min(wanted);
                    *word = u64_at(bytes, at).wrapping_shr(8 * (wanted - at) as u32).to_le_bytes();
                }
            }
        }
        Self(Bytes::Inline(bytes.len(), Aligned(inline)))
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
            Bytes::Inline(len, bytes) => &bytes.0[..INLINE.min(*len)],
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

impl<T: AsRef<[u8]> + ?Sized> PartialEq<T> for Key {
    #[inline]
    fn eq(&self, other: &T) -> bool {
        let other = other.as_ref();
        self.len() == other.len() && compare(self, other).is_eq()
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
        compare(self, other)
    }
}

/// The order of byte strings. Most differ or end within eight bytes, which spares a call to `memcmp`.
#[inline(always)]
pub(crate) fn compare(left: &[u8], right: &[u8]) -> Ordering {
    let (ours, theirs) = (first_word(left), first_word(right));
    if ours != theirs {
        ours.cmp(&theirs)
    } else if left.len().min(right.len()) <= 8 {
        left.len().cmp(&right.len())
    } else {
        left[8..].cmp(&right[8..])
    }
}

/// The first eight bytes, filled up with zeros, as a number that sorts as they do.
#[inline(always)]
pub(crate) fn first_word(bytes: &[u8]) -> u64 {
    if let Some(word) = bytes.first_chunk() {
        return u64::from_be_bytes(*word);
    }
    let at = |place: usize, bits: u64, len: usize| bits << (8 * (8 - place - len));
    match (bytes.first_chunk(), bytes.last_chunk(), bytes.len()) {
        (Some(&front), Some(&back), len) => {
            at(0, u32::from_be_bytes(front).into(), 4)
                | at(len - 4, u32::from_be_bytes(back).into(), 4)
        }
        (.., 0) => 0,
        (.., len) => {
            [0, len / 2, len - 1].iter().fold(0, |word, &it| word | at(it, bytes[it].into(), 1))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_has_the_bytes_that_it_was_made_of() {
        let bytes: Vec<u8> = (1..60).collect();
        (0..bytes.len()).for_each(|len| assert_eq!(*Key::from(&bytes[..len]), bytes[..len]));
    }

    #[test]
    fn comparing_agrees_with_slices() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200_000 {
            let left: Vec<u8> =
                (0..rng.usize(..12)).map(|_| [0, 0, 1, 255][rng.usize(..4)]).collect();
            let mut right = left[..rng.usize(..=left.len())].to_vec();
            right.extend((0..rng.usize(..4)).map(|_| [0, 0, 1, 255][rng.usize(..4)]));
            assert_eq!(compare(&left, &right), left.cmp(&right), "{left:?} {right:?}");
            assert_eq!(compare(&right, &left), right.cmp(&left), "{left:?} {right:?}");
        }
    }
}
