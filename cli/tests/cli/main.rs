//! The real binary, run as a user would.
#![cfg(test)]

mod entries;
mod fixture;
mod formats;
mod load;
mod maintenance;
#[cfg(target_os = "linux")]
mod memory;
mod processes;
mod scan;
#[cfg(target_os = "linux")]
mod terminal;
mod usage;
