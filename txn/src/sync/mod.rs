//! The locks, atomics and pauses that the engine is built on. `--cfg tamarack_shuttle` replaces them with
//! ones whose interleaving a test chooses.

#[cfg(tamarack_shuttle)]
mod scheduled;

#[cfg(not(tamarack_shuttle))]
pub(crate) use {
    parking_lot::{Condvar, Mutex, MutexGuard, RwLock, RwLockReadGuard},
    std::sync::atomic,
    std::thread::{sleep, yield_now},
};

#[cfg(tamarack_shuttle)]
pub(crate) use scheduled::*;
