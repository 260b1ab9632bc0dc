use std::mem;

use parking_lot::{MappedRwLockReadGuard, RwLock, RwLockReadGuard};
use tamarack_base::{Error, ErrorKind, Result};

/// Shares what an array owns among the calls in flight, and takes it away when the array closes.
pub(crate) struct Gate<T> {
    name: String,
    /// Once closed, the error for later calls.
    state: RwLock<Result<T>>,
}

impl<T> Gate<T> {
    pub(crate) fn new(name: String, contents: T) -> Self {
        Self { name, state: RwLock::new(Ok(contents)) }
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// A thread must not enter twice: a waiting close would keep it out the second time.
    pub(crate) fn enter(&self) -> Result<MappedRwLockReadGuard<'_, T>> {
        let state = self.state.read();
        if let Err(closed) = &*state {
            return Err(closed.clone());
        }
        Ok(RwLockReadGuard::map(state, |state| state.as_ref().expect("seen open under this lock")))
    }

    /// Waits for calls in flight and, the first time only, hands the contents to `release`. Other
    /// closers wait for that too, so none returns while a file is still open.
    pub(crate) fn close(
        &self,
        cause: Option<&Error>,
        release: impl FnOnce(T) -> Result<()>,
    ) -> Result<()> {
        let mut state = self.state.write();
        if state.is_err() {
            return Ok(());
        }
        let name = &self.name;
        let closed = match cause {
            Some(cause) => cause.escalate(ErrorKind::Closed, format_args!("{name} was closed")),
            None => Error::new(ErrorKind::Closed, format!("{name} is closed")),
        };
        mem::replace(&mut *state, Err(closed)).and_then(release)
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.state.read().is_err()
    }
}
