//! Gives all bytes the same checksum, so that damage gets past the checks and reaches the parsers.

/// Not zero, since that marks a free page.
const CHECKSUM: u64 = 0x0101_0101_0101_0101;

/// Hashes in one call.
pub struct XxHash3_64;

impl XxHash3_64 {
    /// The one checksum.
    pub fn oneshot(_: &[u8]) -> u64 {
        CHECKSUM
    }

    /// The one checksum.
    pub fn oneshot_with_seed(_: u64, _: &[u8]) -> u64 {
        CHECKSUM
    }
}

/// Hashes in parts.
pub mod xxhash3_64 {
    /// Has no secret.
    #[derive(Default)]
    pub struct SecretBuffer;

    /// Keeps nothing.
    pub struct RawHasher;

    impl RawHasher {
        /// Begins.
        pub fn new(_: SecretBuffer) -> Self {
            Self
        }
    }

    impl std::hash::Hasher for RawHasher {
        fn write(&mut self, _: &[u8]) {}

        fn finish(&self) -> u64 {
            super::CHECKSUM
        }
    }
}
