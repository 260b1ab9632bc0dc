//! Keeps two commits of one key apart when the second has no lock on it, and lets closing wait for
//! the commits under way.
//!
//! Each commit passes through one of two lanes. A *barger* posts its key, sends newcomers to the
//! other lane, and waits for the first to empty. Newcomers that write the key wait for it; all
//! others go on.

use crossbeam_utils::CachePadded;
use tamarack_base::Result;
use tamarack_btree::Key;

use crate::index_id::IndexId;
use crate::sync::atomic::Ordering::SeqCst;
use crate::sync::atomic::{AtomicBool, AtomicUsize};
use crate::sync::{Mutex, MutexGuard, RwLock, RwLockReadGuard, yield_now};
use crate::write_set::WriteSet;

#[derive(Default)]
pub(crate) struct Turnstile {
    lanes: [CachePadded<RwLock<()>>; 2],
    switches: AtomicUsize,
    is_posted: AtomicBool,
    posted: Mutex<(IndexId, Key)>,
    /// Held by whoever switches the lanes, until it is done.
    switching: Mutex<()>,
}

/// While this lives, no other commit writes the barger's key.
pub(crate) struct Barging<'a> {
    turnstile: &'a Turnstile,
    _switching: MutexGuard<'a, ()>,
}

impl Turnstile {
    #[inline]
    pub(super) fn pass(&self, writes: &WriteSet) -> Result<RwLockReadGuard<'_, ()>> {
        loop {
            let switches = self.switches.load(SeqCst);
            let pass = self.lanes[switches % 2].try_read();
            let Some(pass) = pass.filter(|_| self.switches.load(SeqCst) == switches) else {
                yield_now();
                continue;
            };
            if !self.is_posted.load(SeqCst) {
                return Ok(pass);
            }
            let (index, key) = self.posted.lock().clone();
            if writes.get(index, &key)?.is_none() {
                return Ok(pass);
            }
            drop(pass);
            drop(self.switching.lock());
        }
    }

    pub(crate) fn barge(&self, index: IndexId, key: &[u8]) -> Barging<'_> {
        let switching = self.switching.lock();
        *self.posted.lock() = (index, key.into());
        self.is_posted.store(true, SeqCst);
        self.switch();
        Barging { turnstile: self, _switching: switching }
    }

    /// Waits for every commit that has begun.
    pub(super) fn drain(&self) {
        let _switching = self.switching.lock();
        self.switch();
    }

    fn switch(&self) {
        drop(self.lanes[self.switches.fetch_add(1, SeqCst) % 2].write());
    }
}

impl Drop for Barging<'_> {
    fn drop(&mut self) {
        self.turnstile.is_posted.store(false, SeqCst);
    }
}
