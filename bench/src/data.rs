//! Keys and values, computed from a number so that nothing is stored or allocated.

pub(crate) const KEY_SIZE: usize = 24;
pub(crate) const VALUE_SIZE: usize = 150;
pub(crate) const ENTRY_SIZE: u64 = (KEY_SIZE + VALUE_SIZE) as u64;

pub(crate) type Key = [u8; KEY_SIZE];
pub(crate) type Value = [u8; VALUE_SIZE];

const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

/// A random-looking key. Different numbers give different keys.
#[inline]
pub(crate) fn key(number: u64) -> Key {
    noise(scramble(number))
}

/// The key for `number` and its incompressible value.
#[inline]
pub(crate) fn entry(number: u64) -> (Key, Value) {
    (key(number), noise(scramble(!number)))
}

/// The entry for `number` after a blind write, which changes only the first eight bytes.
///
/// It is the same however often it is written, so the order of such writes does not matter.
#[inline]
pub(crate) fn revised(number: u64, revision: u64) -> (Key, Value) {
    let (key, mut value) = entry(number);
    value[..8].copy_from_slice(&revision.to_le_bytes());
    (key, value)
}

/// The number below `bound` that the random draw `draw` gives.
#[inline]
pub(crate) fn pick(draw: u64, bound: u64) -> u64 {
    ((u128::from(scramble(draw)) * u128::from(bound)) >> 64) as u64
}

/// Two different numbers below `bound`, which must be at least 2.
#[inline]
pub(crate) fn pick_two(draw: u64, bound: u64) -> [u64; 2] {
    let first = pick(draw, bound);
    let second = pick(!draw, bound - 1);
    [first, second + u64::from(second >= first)]
}

/// `value` with `amount` added to its first eight bytes, or `None` if it has the wrong length.
///
/// Additions commute, so transfers end in the same state in any order, unless one is lost.
#[inline]
pub(crate) fn credit(value: &[u8], amount: u64) -> Option<Value> {
    let mut value = Value::try_from(value).ok()?;
    let balance = value.first_chunk_mut()?;
    *balance = u64::from_le_bytes(*balance).wrapping_add(amount).to_le_bytes();
    Some(value)
}

/// The output step of `SplitMix64`, which is one-to-one.
#[inline]
fn scramble(number: u64) -> u64 {
    let mut bits = number.wrapping_add(1).wrapping_mul(GOLDEN_RATIO);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

#[inline]
pub(crate) fn noise<const N: usize>(mut word: u64) -> [u8; N] {
    let mut bytes = [0; N];
    let (chunks, tail) = bytes.as_chunks_mut::<8>();
    for chunk in chunks {
        *chunk = word.to_le_bytes();
        word = word.wrapping_mul(GOLDEN_RATIO).rotate_left(29);
    }
    tail.copy_from_slice(&word.to_le_bytes()[..N % 8]);
    bytes
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn keys_are_distinct_and_come_in_no_order() {
        let keys: Vec<Key> = (0..10_000).map(key).collect();
        assert_eq!(keys.iter().collect::<BTreeSet<_>>().len(), keys.len());
        let rises = keys.windows(2).filter(|pair| pair[0] < pair[1]).count();
        assert!((4_800..5_200).contains(&rises), "{rises} rises");
    }

    #[test]
    fn pairs_are_distinct_and_evenly_spread() {
        let mut counts = [[0; 3]; 3];
        for draw in 0..6_000 {
            let [first, second] = pick_two(draw, 3);
            counts[first as usize][second as usize] += 1;
        }
        for (first, row) in counts.iter().enumerate() {
            for (second, count) in row.iter().enumerate() {
                let expected = if first == second { 0..1 } else { 900..1_100 };
                assert!(expected.contains(count), "{counts:?}");
            }
        }
    }
}
