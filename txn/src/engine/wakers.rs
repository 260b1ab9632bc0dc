//! Readers who wait for a commit.

use std::collections::BTreeMap;
use std::mem;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::Waker;

use parking_lot::Mutex;

/// Each is woken once. A reader must look for news again after it has registered.
#[derive(Default)]
pub(crate) struct Wakers {
    by_reader: Mutex<BTreeMap<u64, Waker>>,
    has_any: AtomicBool,
}

impl Wakers {
    pub(crate) fn register(&self, reader: u64, waker: &Waker) {
        let mut by_reader = self.by_reader.lock();
        let _replaced = by_reader.insert(reader, waker.clone());
        self.has_any.store(true, SeqCst);
        drop(by_reader);
    }

    pub(crate) fn forget(&self, reader: u64) {
        let _removed = self.by_reader.lock().remove(&reader);
    }

    #[inline]
    pub(crate) fn wake(&self) {
        if self.has_any.load(SeqCst) {
            let mut by_reader = self.by_reader.lock();
            self.has_any.store(false, SeqCst);
            let woken = mem::take(&mut *by_reader);
            drop(by_reader);
            woken.into_values().for_each(Waker::wake);
        }
    }
}
