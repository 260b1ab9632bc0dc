//! Frames: the page-sized buffers of the cache, and the only unsafe code in the crate.
//!
//! One rule keeps access to a frame's bytes free of races:
//!
//! - They are read under a counted reference or a hazard slot, either taken while the frame was
//!   not `EXCLUSIVE`.
//! - They are written by the holder of the only reference, when no hazard slot names the frame
//!   and none can be taken: the frame is fresh from the free list, or the holder set `EXCLUSIVE`.
//!
//! The guard types in [`guards`] are the only way to the bytes, and each stands for one of those
//! cases. Which page a frame holds, and when it is written or evicted, is decided in safe code.
#![allow(unsafe_code, reason = "frames are shared between threads without a lock each")]

mod arena;
mod growth;
mod guards;
mod hazard;
mod memory;
mod state;

pub use arena::Version;
pub(crate) use arena::{Arena, FrameIndex};
pub(crate) use guards::{Blank, Flushing, Latched, Lease, Leased, Peeker, Pinned, Refusal};
pub(crate) use memory::LazySlice;
pub use memory::{Trickle, prefetch};

/// Whether a frame is wanted to read or to change a page.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Read,
    Write,
}
