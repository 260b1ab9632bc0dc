//! Seeded values that crowd round the places where encodings change.

use fastrand::Rng;

/// Every power of two with its neighbours, in both signs, and random numbers of every width.
pub(crate) fn integers() -> Vec<i128> {
    let mut rng = Rng::with_seed(1);
    let edges = (0..128).flat_map(|bit| [-1, 0, 1].map(|step| (1_i128 << bit).wrapping_add(step)));
    let random = (0..512).map(|count| rng.i128(..) >> (count % 128));
    edges.chain(random).flat_map(|value| [value, !value]).collect()
}

pub(crate) fn byte_strings(count: usize) -> Vec<Vec<u8>> {
    const AWKWARD: [u8; 12] = [0, 0, 1, 1, 2, 3, b'a', 0x7F, 0x80, 0xFD, 0xFE, 0xFF];
    let mut rng = Rng::with_seed(2);
    let mut string = || {
        let longest = if rng.bool() { 4 } else { 40 };
        let len = rng.usize(..longest);
        let byte = |_| if rng.u8(..4) > 0 { AWKWARD[rng.usize(..12)] } else { rng.u8(..) };
        (0..len).map(byte).collect()
    };
    (0..count).map(|_| string()).collect()
}

pub(crate) fn strings() -> Vec<String> {
    byte_strings(500).iter().map(|bytes| bytes.iter().copied().map(char::from).collect()).collect()
}
