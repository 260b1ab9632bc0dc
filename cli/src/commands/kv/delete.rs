//! `tamarack kv delete`

use anyhow::{Result, ensure};
use clap::Args;

use crate::arguments::{Bytes, IndexLocation, Settings};
use crate::commands::close_after_writing;
use crate::quoting::excerpt;

#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(crate) struct Delete {
    #[command(flatten)]
    index: IndexLocation,
    /// The key
    key: Bytes,
}

impl Delete {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        let (db, index) = self.index.open_to_write(settings)?;
        let txn = db.begin();
        let existed = index.delete(&txn, &*self.key)?;
        ensure!(existed, "key {} not found in {}", excerpt(&self.key), self.index);
        txn.commit()?;
        close_after_writing(&db)
    }
}
