//! The bytes of a file, as the README gives them. Nothing here does I/O.

pub(crate) mod block;
pub(crate) mod data;
pub(crate) mod footer;
pub(crate) mod index;
pub(crate) mod stamp;

use twox_hash::XxHash3_64;

pub(crate) fn hash(seed: u64, bytes: &[u8]) -> u64 {
    XxHash3_64::oneshot_with_seed(seed, bytes)
}

/// The `N` bytes at `offset` in a part of fixed size.
fn field<const N: usize>(bytes: &[u8], offset: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[offset + index])
}
