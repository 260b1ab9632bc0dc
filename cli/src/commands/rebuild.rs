//! `tamarack rebuild` and `tamarack change-key`

use std::path::PathBuf;

use anyhow::Result;
use bytesize::ByteSize;
use clap::Args;
use tamarack::Database;

use crate::arguments::{Location, Settings, read_key};
use crate::output;
use crate::progress::Stages;

const EXAMPLES: &str = "\
Examples:
  tamarack rebuild shop small --compress true
  head -c 32 /dev/urandom > shop.key && tamarack rebuild shop secret --new-key-file shop.key

What no flag changes stays as it is. The old database is left untouched.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Rebuild {
    #[command(flatten)]
    db: Location,
    /// The path of the new database, which must not be there yet
    #[arg(value_name = "NEW", value_parser = Location::parser())]
    new: PathBuf,
    /// A power of two from 512 to 64KiB [default: as it is, or 16KiB when compression is turned on]
    #[arg(long, value_name = "SIZE")]
    page_size: Option<ByteSize>,
    /// Whether pages are compressed
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true")]
    compress: Option<bool>,
    /// Encrypt it with the 32 bytes of this file
    #[arg(long, value_name = "FILE")]
    new_key_file: Option<PathBuf>,
    /// Do not encrypt it
    #[arg(long, requires = "key_file", conflicts_with = "new_key_file")]
    decrypt: bool,
}

impl Rebuild {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        // Open throughout, so that no writer comes between this and the copy.
        self.db.check_local().and(Location::from(self.new.clone()).check_local())?;
        let old = self.db.open(settings)?;
        let (stats, target) = (old.stats()?, Location::from(self.new.clone()));
        let key = match &self.new_key_file {
            Some(path) => Some(read_key(path)?),
            None => settings.key()?.filter(|_| !self.decrypt),
        };
        let compress = self.compress.unwrap_or(stats.is_compressed);
        let kept_page_size = (stats.is_compressed || !compress).then_some(stats.page_size);
        let mut config = target.config_with(settings, key).compress_pages(compress);
        if let Some(bytes) = self.page_size.map(|size| size.as_u64()).or(kept_page_size) {
            config = config.page_size(bytes.try_into()?);
        }
        let new = Database::rebuild(self.db.config(settings)?, config, 0, &Stages::new())?;
        let [before, after] =
            [stats, new.stats()?].map(|it| ByteSize(it.total_pages * it.page_size));
        new.close()?;
        output::note(format_args!("rebuilt {} ({before}) as {target} ({after})", self.db));
        Ok(())
    }
}

#[derive(Args)]
#[command(
    after_help = "Example:\n  tamarack change-key shop --key-file old.key --new-key-file new.key"
)]
pub(crate) struct ChangeKey {
    #[command(flatten)]
    db: Location,
    /// The file with the 32 bytes of the new key
    #[arg(long, value_name = "FILE")]
    new_key_file: PathBuf,
}

impl ChangeKey {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        self.db.check_local()?;
        let (key, db) = (read_key(&self.new_key_file)?, self.db.open_to_write(settings)?);
        db.change_key(key)?;
        db.close()?;
        output::note(format_args!(
            "changed the key of {}; earlier backups keep the old one",
            self.db
        ));
        Ok(())
    }
}
