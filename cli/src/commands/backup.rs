//! `tamarack backup` and `tamarack restore`

use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use clap::Args;
use tamarack::Database;

use crate::arguments::{Location, Settings};
use crate::failure::{SilentFailure, WrongUsage};
use crate::output;
use crate::progress;

#[derive(Args)]
#[command(
    after_help = "Examples:\n  tamarack backup shop shop.backup\n  tamarack backup shop - | gzip > shop.backup.gz"
)]
pub(crate) struct Backup {
    #[command(flatten)]
    db: Location,
    /// The file to write or replace, or - for standard output
    file: PathBuf,
}

impl Backup {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        let backup = self.db.open(settings)?.begin_snapshot()?;
        let (length, mut sink) = (backup.length(), settings.sink(&self.file)?);
        ensure!(!sink.is_terminal(), WrongUsage("a backup is not text; name a file, or pipe it"));
        let written = backup.write_to(progress::byte_progress(Some(length)).wrap_write(&mut sink));
        let finished = written.map_err(anyhow::Error::from).and_then(|()| Ok(sink.finish()?));
        // Unlike the first rows of a result, the start of a backup is of no use.
        finished.map_err(|error| {
            if output::is_closed_pipe(&error) { SilentFailure.into() } else { error }
        })?;
        output::note(format_args!("backed up {}, in {}", self.db, ByteSize(length)));
        Ok(())
    }
}

#[derive(Args)]
#[command(
    after_help = "Examples:\n  tamarack restore shop.backup shop\n  zcat shop.backup.gz | tamarack restore - shop --force"
)]
pub(crate) struct Restore {
    /// The backup, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    db: Location,
    /// Replace the database if there is one, once the backup has been verified
    #[arg(long)]
    force: bool,
}

impl Restore {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        self.db.check_local()?;
        ensure!(
            self.force || !self.db.exists(),
            "there is a database at {} already; to replace it, pass --force",
            self.db
        );
        let (source, length): (Box<dyn Read>, Option<u64>) = match self.file.as_os_str() == "-" {
            true => (Box::new(io::stdin().lock()), None),
            false => {
                let file = File::open(&self.file)
                    .with_context(|| format!("cannot open {}", self.file.display()))?;
                let length = file.metadata().ok().filter(|it| it.is_file()).map(|it| it.len());
                (Box::new(file), length)
            }
        };
        let source = progress::byte_progress(length).wrap_read(source);
        let db = Database::restore_from_snapshot(self.db.config(settings)?, source);
        db.with_context(|| format!("cannot restore {}", self.file.display()))?.close()?;
        output::note(format_args!("restored and verified {}", self.db));
        Ok(())
    }
}
