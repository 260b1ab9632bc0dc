//! The locks, atomics and pauses that the engine is built on. `--cfg shuttle` replaces them with
//! ones whose interleaving a test chooses.

#[cfg(shuttle)]
mod scheduled;

#[cfg(not(shuttle))]
pub(crate) use {
    parking_lot::{Condvar, Mutex, MutexGuard, RwLock, RwLockReadGuard},
    std::sync::atomic,
    std::thread::{sleep, yield_now},
};

#[cfg(shuttle)]
pub(crate) use scheduled::*;
