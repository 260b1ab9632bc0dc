//! Shuttle's primitives, in the shape of `parking_lot`'s. Shuttle's own wrapper has no `Condvar`
//! and no timed calls.
//!
//! Shuttle switches threads only just before one of its operations, and knows nothing of the trees
//! or the log. So these also offer a switch just after, or else "load a flag, then read a leaf"
//! would be one step.

use std::ops::{Deref, DerefMut};
use std::sync::PoisonError;
use std::time::{Duration, Instant};

use shuttle::rand::{Rng, thread_rng};
pub(crate) use shuttle::sync::{RwLockReadGuard, RwLockWriteGuard};
pub(crate) use shuttle::thread::yield_now;

fn offer_switch() {
    if !std::thread::panicking() {
        shuttle::thread::sleep(Duration::ZERO);
    }
}

/// There is no clock: a time-out passes at a random one of the looks at it.
fn has_timed_out() -> bool {
    thread_rng().gen_ratio(1, 8)
}

pub(crate) fn sleep(_: Duration) {
    yield_now();
}

#[derive(Default)]
pub(crate) struct Mutex<T>(shuttle::sync::Mutex<T>);

pub(crate) struct MutexGuard<'a, T> {
    mutex: &'a Mutex<T>,
    /// `None` only inside a wait.
    held: Option<shuttle::sync::MutexGuard<'a, T>>,
}

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(shuttle::sync::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        MutexGuard {
            mutex: self,
            held: Some(self.0.lock().unwrap_or_else(PoisonError::into_inner)),
        }
    }

    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.held.as_ref().expect("it is not waiting")
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.held.as_mut().expect("it is not waiting")
    }
}

impl<T> Drop for MutexGuard<'_, T> {
    fn drop(&mut self) {
        if self.held.take().is_some() {
            offer_switch();
        }
    }
}

pub(crate) struct Condvar(shuttle::sync::Condvar);

pub(crate) struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    pub(crate) fn timed_out(&self) -> bool {
        self.0
    }
}

impl Condvar {
    pub(crate) fn new() -> Self {
        Self(shuttle::sync::Condvar::new())
    }

    pub(crate) fn notify_one(&self) {
        self.0.notify_one();
    }

    /// Only a notification ends it, so shuttle reports a lost one as a deadlock.
    pub(crate) fn wait<T>(&self, guard: &mut MutexGuard<'_, T>) {
        let held = guard.held.take().expect("it is not waiting");
        guard.held = Some(self.0.wait(held).unwrap_or_else(PoisonError::into_inner));
    }

    /// Wakes up by itself, either early or timed out.
    pub(crate) fn wait_until<T>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        _: Instant,
    ) -> WaitTimeoutResult {
        guard.held = None;
        yield_now();
        *guard = guard.mutex.lock();
        WaitTimeoutResult(has_timed_out())
    }
}

#[derive(Default)]
pub(crate) struct RwLock<T>(shuttle::sync::RwLock<T>);

impl<T> RwLock<T> {
    pub(crate) fn read(&self) -> RwLockReadGuard<'_, T> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn write(&self) -> RwLockWriteGuard<'_, T> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn try_read(&self) -> Option<RwLockReadGuard<'_, T>> {
        self.0.try_read().ok()
    }

    pub(crate) fn try_write_for(&self, _: Duration) -> Option<RwLockWriteGuard<'_, T>> {
        loop {
            match self.0.try_write() {
                Ok(guard) => return Some(guard),
                Err(_) if has_timed_out() => return None,
                Err(_) => yield_now(),
            }
        }
    }
}

/// Shuttle treats every ordering as `SeqCst`.
pub(crate) mod atomic {
    pub(crate) use shuttle::sync::atomic::Ordering;

    pub(crate) type AtomicBool = Atomic<shuttle::sync::atomic::AtomicBool>;
    pub(crate) type AtomicU64 = Atomic<shuttle::sync::atomic::AtomicU64>;
    pub(crate) type AtomicUsize = Atomic<shuttle::sync::atomic::AtomicUsize>;

    #[derive(Default)]
    pub(crate) struct Atomic<A>(A);

    /// For the calls that change the value and return it.
    impl<A> std::ops::Deref for Atomic<A> {
        type Target = A;

        fn deref(&self) -> &A {
            &self.0
        }
    }

    macro_rules! switch_after_load_and_store {
        ($($atomic:ident of $value:ty),*) => {$(
            impl $atomic {
                pub(crate) fn load(&self, order: Ordering) -> $value {
                    let value = self.0.load(order);
                    super::offer_switch();
                    value
                }

                pub(crate) fn store(&self, value: $value, order: Ordering) {
                    self.0.store(value, order);
                    super::offer_switch();
                }

                pub(crate) fn new(value: $value) -> Self {
                    Self(value.into())
                }
            }

            impl From<$value> for $atomic {
                fn from(value: $value) -> Self {
                    Self::new(value)
                }
            }
        )*};
    }

    switch_after_load_and_store!(AtomicBool of bool, AtomicU64 of u64, AtomicUsize of usize);
}
