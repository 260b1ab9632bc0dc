//! For Tamarack's own crates and simulations. None of this is stable.

use std::sync::Arc;

use tamarack_base::fs::FileSystem;
use tamarack_base::{Clock, Result};

use crate::{Config, Database};

/// Runs the database on another file system and clock, such as simulated ones.
pub fn simulated(mut config: Config, fs: Arc<dyn FileSystem>, clock: Arc<dyn Clock>) -> Config {
    (config.fs, config.clock) = (fs, clock);
    config
}

/// Does one round of the background thread's work.
pub fn maintain(db: &Database) -> Result<()> {
    db.engine().maintain()
}

/// Takes one step of a checkpoint, starting one if need be. Returns whether more are left.
pub fn checkpoint_step(db: &Database) -> Result<bool> {
    db.engine().checkpoint_step()
}
