//! What the tests write, and how they check it.

use fastrand::Rng;
use tamarack_txn::{Database, Index, ReadAccess};

use crate::process::wait_until;

pub(crate) const MB: u64 = 1_000_000;
/// The bytes of a small entry's key and value.
pub(crate) const ENTRY_LEN: u64 = 100;

/// Even the quick sizes are well over the bound, so that holding the data in memory fails.
pub(crate) fn scaled<T>(quick: T, soak: T) -> T {
    if std::env::var_os("TAMARACK_SOAK").is_some() { soak } else { quick }
}

pub(crate) fn key(number: u64) -> [u8; 12] {
    let mut key = *b"big/--------";
    key[4..].copy_from_slice(&number.to_be_bytes());
    key
}

pub(crate) fn value(number: u64, version: u64) -> [u8; 88] {
    let mut value = [0; 88];
    Rng::with_seed(number ^ (version << 48)).fill(&mut value);
    value
}

/// Checks that there are just the entries below `count`, at `version`.
pub(crate) fn assert_entries<'t>(
    index: &Index,
    txn: impl ReadAccess<'t>,
    count: u64,
    version: u64,
) {
    let mut found = 0;
    for entry in index.prefix(txn, "big/") {
        let entry = entry.unwrap();
        assert_eq!((entry.key(), entry.value()), (&key(found)[..], &value(found, version)[..]));
        found += 1;
    }
    assert_eq!(found, count);
}

/// Checks the file, and that no page is in use beyond those of the data. Returns their bytes.
pub(crate) fn verify(db: &Database) -> u64 {
    let report = db.verify().unwrap();
    assert!(report.is_ok(), "{:#?}", report.problems);
    let stats = || db.stats().unwrap();
    // The background thread may be in the middle of freeing some.
    wait_until("only the data has pages", || stats().used_pages == report.data_pages);
    assert!(stats().background_error.is_none(), "{:?}", stats().background_error);
    report.data_pages * stats().page_size
}
