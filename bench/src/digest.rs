//! A cheap summary of what an engine returned.

use serde::{Deserialize, Serialize};

/// Depends on every byte, length and position of what was added. It is not cryptographic.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Serialize)]
pub(crate) struct Digest(u64);

impl Digest {
    /// Costs one multiplication, and a rotation and an addition for each eight bytes.
    #[inline]
    pub(crate) fn add(&mut self, bytes: &[u8]) {
        let (words, _) = bytes.as_chunks::<8>();
        let tail = match bytes.last_chunk() {
            // Overlapping the last whole word saves a loop over the odd bytes.
            Some(last) => u64::from_le_bytes(*last),
            None => bytes.iter().fold(0, |tail, &byte| tail << 8 | u64::from(byte)),
        };
        let sum = words
            .iter()
            .fold(tail, |sum, word| sum.rotate_left(7).wrapping_add(u64::from_le_bytes(*word)));
        self.mix(sum, bytes.len() as u64 + 1);
    }

    /// Adds all that `other` has seen.
    pub(crate) fn merge(&mut self, other: Self) {
        self.mix(other.0, 0);
    }

    #[inline]
    fn mix(&mut self, word: u64, length: u64) {
        let mixed = (self.0 ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        self.0 = mixed.rotate_left(31).wrapping_add(length);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data;

    fn of(parts: &[&[u8]]) -> Digest {
        let mut digest = Digest::default();
        parts.iter().for_each(|part| digest.add(part));
        digest
    }

    #[test]
    fn every_bit_counts() {
        let (key, value) = data::entry(7);
        for bytes in [&key[..5], &key, &value] {
            for bit in 0..bytes.len() * 8 {
                let mut changed = bytes.to_vec();
                changed[bit / 8] ^= 1 << (bit % 8);
                assert_ne!(of(&[&changed]), of(&[bytes]), "bit {bit} of {} bytes", bytes.len());
            }
        }
    }

    #[test]
    fn order_length_and_repeats_count() {
        assert_ne!(of(&[b"a", b"b"]), of(&[b"b", b"a"]));
        assert_ne!(of(&[&[0; 8]]), of(&[&[0; 9]]));
        assert_ne!(of(&[b"a", b"a"]), of(&[]));
        assert_ne!(of(&[b""]), of(&[]));
    }
}
