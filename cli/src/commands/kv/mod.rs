//! `tamarack kv`

mod delete;
mod get;
mod line;
mod load;
mod put;
mod scan;

use anyhow::Result;
use clap::Subcommand;

use crate::arguments::Settings;

#[derive(Subcommand)]
pub(crate) enum Kv {
    /// Give a key a value
    Put(put::Put),
    /// Print a key's value
    Get(get::Get),
    /// Remove a key
    Delete(delete::Delete),
    /// Store lines of key, tab, value
    Load(load::Load),
    /// Print lines of key, tab, value, in order of key
    Scan(scan::Scan),
}

impl Kv {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        match self {
            Self::Put(command) => command.run(settings),
            Self::Get(command) => command.run(settings),
            Self::Delete(command) => command.run(settings),
            Self::Load(command) => command.run(settings),
            Self::Scan(command) => command.run(settings),
        }
    }
}
