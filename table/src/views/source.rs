//! What several views do with their sources.

use std::fmt::{Debug, Display};

use tamarack_txn::{
    Access, AnyView, Entry, Error, ErrorKind, Index, Key, Result, Scan, Value, View,
};

/// Whether `key` could ever have a value in `view`. It reads and locks nothing.
pub(super) fn can_have(view: &AnyView, key: &[u8]) -> bool {
    !matches!(view.raw().raw_locate(key, false), Ok(None))
}

/// The `raw_locate` of a view whose values are not simply an index's. It still tells which keys
/// the view cannot have, for [`can_have`].
pub(super) fn no_parts(view: &impl Debug, can_have_key: bool) -> Result<Option<(Index, Key)>> {
    if !can_have_key {
        return Ok(None);
    }
    let message = format!("{view:?} gives no access to parts of values; use the index itself");
    Err(Error::new(ErrorKind::Unsupported, message))
}

/// Loads the keys that are given in one call, and leaves gaps for the others.
pub(super) fn load_some(
    source: &AnyView,
    access: Access<'_, '_>,
    keys: &[Option<impl AsRef<[u8]>>],
) -> Result<Vec<Option<Value>>> {
    let mut values = source.load_many(access, keys.iter().flatten())?.into_iter();
    Ok(keys.iter().map(|key| key.as_ref().and_then(|_| values.next()?)).collect())
}

pub(super) fn step(scan: &mut Scan<'_>, forward: bool) -> Result<Option<Entry>> {
    if forward { scan.next() } else { scan.next_back() }.transpose()
}

/// Makes an iterator of a function that steps forward, given true, or backward.
pub(super) struct Steps<F>(pub(super) F);

impl<F: FnMut(bool) -> Result<Option<Entry>>> Iterator for Steps<F> {
    type Item = Result<Entry>;

    fn next(&mut self) -> Option<Self::Item> {
        (self.0)(true).transpose()
    }
}

impl<F: FnMut(bool) -> Result<Option<Entry>>> DoubleEndedIterator for Steps<F> {
    fn next_back(&mut self) -> Option<Self::Item> {
        (self.0)(false).transpose()
    }
}

/// The error for a write that does not fit.
pub(super) fn misfit(key: &[u8], reason: impl Display) -> Error {
    let message = format!("cannot write key {:?} through the view: {reason}", Key::from(key));
    Error::new(ErrorKind::Constraint, message)
}

/// The calls that a view of all the keys of `self.0` passes on as they are.
macro_rules! same_database_and_locks {
    () => {
        fn raw_database(&self) -> &tamarack_txn::Database {
            self.0.database()
        }

        fn raw_lock(
            &self,
            txn: &Transaction,
            key: &[u8],
            mode: tamarack_txn::LockMode,
            timeout: Option<std::time::Duration>,
        ) -> Result<tamarack_txn::internal::Tried> {
            self.0.raw().raw_lock(txn, key, mode, timeout)
        }

        fn raw_lock_check(
            &self,
            txn: &Transaction,
            key: &[u8],
        ) -> Result<Option<tamarack_txn::LockMode>> {
            self.0.raw().raw_lock_check(txn, key)
        }
    };
}

pub(super) use same_database_and_locks;
