//! `tamarack kv load`

use anyhow::Result;
use clap::Args;
use tamarack::{Index, Transaction};

use super::line;
use crate::arguments::{IndexLocation, Settings};
use crate::commands::batches::{Batches, LineWriter};
use crate::commands::close_after_writing;
use crate::input::Lines;
use crate::output;
use crate::progress::counted;

#[derive(Args)]
pub(crate) struct Load {
    #[command(flatten)]
    index: IndexLocation,
    #[command(flatten)]
    batches: Batches,
}

impl Load {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        let lines = self.batches.open()?;
        let (db, index) = self.index.open_or_create(settings)?;
        let mut loader = Loader { index, has_quotes: false, first_quotes: None };
        let committed = self.batches.commit_all(lines, &db, &mut loader);
        if let Some(place) = loader.first_quotes {
            output::note(format_args!(
                "note: {place}: double quotes are stored as part of the key or value; \
                 if a spreadsheet added them, save the file without"
            ));
        }
        let committed = committed?;
        close_after_writing(&db)?;
        if !self.batches.ack {
            output::note(format_args!("loaded {} into {}", counted(committed, "line"), self.index));
        }
        Ok(())
    }
}

struct Loader {
    index: Index,
    /// Whether a line has looked quoted by a spreadsheet.
    has_quotes: bool,
    first_quotes: Option<String>,
}

impl LineWriter for Loader {
    fn write(&mut self, txn: &Transaction, text: &[u8]) -> Result<bool> {
        if line::is_blank(text) {
            return Ok(false);
        }
        let line = line::parse(text)?;
        self.index.store(txn, line.key, line.value)?;
        self.has_quotes = self.has_quotes || line::has_spreadsheet_quotes(text);
        Ok(true)
    }

    fn note_place(&mut self, lines: &Lines) {
        if self.has_quotes {
            self.first_quotes.get_or_insert_with(|| lines.place());
        }
    }
}
