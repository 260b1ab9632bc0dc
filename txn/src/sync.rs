//! The locks and atomics that the engine is built on, in one place for a model checker to replace.

pub(crate) use std::sync::atomic;
pub(crate) use std::thread::yield_now;

pub(crate) use parking_lot::{Condvar, Mutex, MutexGuard, RwLock, RwLockReadGuard};
