//! A simulated disk and clock, for tests that must replay.
//!
//! [`SimDisk`] keeps two versions of every file and folder: what reads see, and what is durable.
//! The changes between them are pending until a sync. A power cut gives each pending change a fate
//! drawn from the seed.
//!
//! ```
//! use std::path::Path;
//! use tamarack_base::fs::{FileSystem, OpenOptions};
//! use tamarack_base::sim::SimDisk;
//!
//! let disk = SimDisk::new(7);
//! let file = disk.open(Path::new("notes"), OpenOptions::default().create(true))?;
//! disk.sync_dir(Path::new("."))?;
//! file.write_at(0, b"kept")?;
//! file.sync_data()?;
//! file.write_at(4, b", perhaps")?;
//!
//! disk.power_cut();
//! assert!(file.size().is_err());
//! let file = disk.open(Path::new("notes"), OpenOptions::default())?;
//! assert!((4..=13).contains(&file.size()?));
//! # Ok::<(), std::io::Error>(())
//! ```

mod clock;
mod contents;
mod disk;
mod extents;
mod fate;
mod faults;
mod handle;
mod inode;
mod names;
mod state;

pub use clock::SimClock;
pub use disk::SimDisk;
pub use faults::{Call, CallKind};
