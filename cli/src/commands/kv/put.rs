//! `tamarack kv put`

use anyhow::Result;
use clap::Args;

use crate::arguments::{Bytes, IndexLocation, Settings};
use crate::commands::close_after_writing;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct Put {
    #[command(flatten)]
    index: IndexLocation,
    /// The key
    key: Bytes,
    /// The value, in place of any that the key has
    value: Bytes,
}

impl Put {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        let (db, index) = self.index.open_or_create(settings)?;
        index.store(None, &*self.key, &*self.value)?;
        close_after_writing(&db)
    }
}
