//! The lock manager and the commit path, in thread interleavings that shuttle chooses. Run them
//! with `cargo xtask shuttle`; `TAMARACK_SCHEDULES` sets how many each scheduler tries.
//!
//! All of a scenario's threads take turns on one real thread, and the pager, the trees and the log
//! keep their real locks. A scenario must therefore never wait for one of those: it has no
//! background thread, and no checkpoint or `shutdown` while another thread runs.
#![cfg(tamarack_shuttle)]
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod commits;
mod deadlocks;
mod exclusion;
mod explore;
mod visibility;
mod waking;
mod world;
