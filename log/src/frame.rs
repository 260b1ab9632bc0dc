//! The frame in front of each record.
//!
//! The payload's hash does not depend on where the record lands, so it is taken before any lock.
//! The frame's own checksum binds that hash to one log, segment and position. It also lets recovery
//! find frames beyond a damaged stretch without trusting a length.

use std::hash::Hasher;

use twox_hash::XxHash3_64;
use twox_hash::xxhash3_64::{RawHasher, SecretBuffer};

/// The most bytes that one record may hold: 32 MiB.
pub const MAX_RECORD_LEN: usize = 32 << 20;

pub(crate) const FRAME_LEN: usize = 24;

const LEN_BITS: u32 = 26;
/// The top flag is always set, so zeros are never a frame. The other five are spare.
const FLAGS: u32 = 0b10_0000;
/// The log was synced too far back to say how far.
const UNKNOWN_LAG: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Frame {
    pub(crate) payload_len: usize,
    pub(crate) payload_hash: u64,
    /// The log was durable up to here when the record was appended.
    pub(crate) synced: u64,
}

impl Frame {
    /// The positions that the record takes up.
    #[inline]
    pub(crate) fn span(&self) -> u64 {
        (FRAME_LEN + self.payload_len) as u64
    }

    #[inline]
    pub(crate) fn encode(&self, seed: u64, position: u64) -> [u8; FRAME_LEN] {
        let lag = u32::try_from(position - self.synced).unwrap_or(UNKNOWN_LAG);
        let first = u64::from(FLAGS << LEN_BITS | self.payload_len as u32) | u64::from(lag) << 32;
        let mut bytes = [0; FRAME_LEN];
        bytes[..8].copy_from_slice(&first.to_le_bytes());
        bytes[8..16].copy_from_slice(&self.payload_hash.to_le_bytes());
        let checksum = checksum(bytes, seed, position);
        bytes[16..].copy_from_slice(&checksum.to_le_bytes());
        bytes
    }

    #[inline]
    pub(crate) fn decode(bytes: &[u8; FRAME_LEN], seed: u64, position: u64) -> Option<Self> {
        let first = u32::from_le_bytes(field(bytes, 0));
        let payload_len = (first & ((1 << LEN_BITS) - 1)) as usize;
        if first >> LEN_BITS != FLAGS
            || payload_len > MAX_RECORD_LEN
            || checksum(*bytes, seed, position) != u64::from_le_bytes(field(bytes, 16))
        {
            return None;
        }
        let synced = match u32::from_le_bytes(field(bytes, 4)) {
            UNKNOWN_LAG => 0,
            lag => position.checked_sub(lag.into())?,
        };
        Some(Self { payload_len, payload_hash: u64::from_le_bytes(field(bytes, 8)), synced })
    }
}

/// Hashes a frame with its position standing in for its checksum.
#[inline]
fn checksum(mut bytes: [u8; FRAME_LEN], seed: u64, position: u64) -> u64 {
    bytes[16..].copy_from_slice(&position.to_le_bytes());
    XxHash3_64::oneshot_with_seed(seed, &bytes)
}

/// Hashes the payload that `parts` make up, `len` bytes in all, without allocating.
#[inline]
pub(crate) fn hash_payload(parts: &[&[u8]], len: usize) -> u64 {
    /// Up to here, copying costs less than setting up a streaming hash.
    const GATHERED: usize = 512;
    if let [whole] = parts {
        return XxHash3_64::oneshot(whole);
    }
    if len <= GATHERED {
        let mut gathered = [0; GATHERED];
        let mut filled = 0;
        for part in parts {
            gathered[filled..][..part.len()].copy_from_slice(part);
            filled += part.len();
        }
        return XxHash3_64::oneshot(&gathered[..len]);
    }
    let mut hasher = RawHasher::new(SecretBuffer::default());
    parts.iter().for_each(|part| hasher.write(part));
    hasher.finish()
}

/// The `N` bytes at `offset`.
#[inline]
pub(crate) fn field<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[offset + index])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_passes_only_with_its_own_seed_and_position() {
        let frame = Frame { payload_len: MAX_RECORD_LEN, payload_hash: 9, synced: 40 };
        let bytes = frame.encode(1, 100);
        assert_eq!(Frame::decode(&bytes, 1, 100), Some(frame));
        assert_eq!(Frame::decode(&bytes, 2, 100), None);
        assert_eq!(Frame::decode(&bytes, 1, 101), None);
    }

    #[test]
    fn a_frame_too_far_from_the_last_sync_claims_nothing() {
        let claimed = |lag: u64| {
            let bytes = Frame { payload_len: 0, payload_hash: 0, synced: 7 }.encode(1, 7 + lag);
            Frame::decode(&bytes, 1, 7 + lag).unwrap().synced
        };
        assert_eq!([(1 << 32) - 2, (1 << 32) - 1, 1 << 32, 1 << 40].map(claimed), [7, 0, 0, 0]);
    }

    #[test]
    fn the_hash_does_not_depend_on_how_a_payload_is_split() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in 0..2200 {
            let payload: Vec<_> = (0..len).map(|_| rng.u8(..)).collect();
            let (front, back) = payload.split_at(rng.usize(..=len));
            assert_eq!(hash_payload(&[front, &[], back], len), XxHash3_64::oneshot(&payload));
        }
    }
}
