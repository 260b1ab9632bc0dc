//! A segmented, checksummed log with group commit.
