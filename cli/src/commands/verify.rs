//! `tamarack verify`

use std::io::Write;

use anyhow::{Result, bail};
use clap::Args;
use tamarack::Verification;

use crate::arguments::{Location, Settings};
use crate::output::{self, Cell, Format, Stdout};
use crate::progress::{Stages, counted};

/// A ruined file has a problem for every page.
const PROBLEMS_SHOWN: usize = 100;

#[derive(Args)]
pub(crate) struct Verify {
    #[command(flatten)]
    db: Location,
    /// How to print the row of each index
    #[arg(long, default_value = "table")]
    format: Format,
}

impl Verify {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        let db = self.db.open(settings)?;
        let verification = db.verify_with(0, &Stages::new())?;
        if verification.is_ok() {
            return self.print(&verification);
        }
        for problem in verification.problems.iter().take(PROBLEMS_SHOWN) {
            output::note(problem);
        }
        let count = verification.problems.len();
        let cut = match count > PROBLEMS_SHOWN {
            true => format!(", of which the first {PROBLEMS_SHOWN} are above"),
            false => String::new(),
        };
        bail!("{} is damaged: {}{cut}", self.db, counted(count as u64, "problem"))
    }

    fn print(&self, verification: &Verification) -> Result<()> {
        let columns = &["index", "entries", "pages", "height", "leaf_fill_percent"];
        let mut rows = self.format.start(columns)?;
        for index in &verification.indexes {
            rows.write(&[
                Cell::Bytes(&index.name),
                Cell::Count(index.entries),
                Cell::Count(index.pages),
                Cell::Count(index.height.into()),
                Cell::Count((index.leaf_fill * 100.0).round() as u64),
            ])?;
        }
        rows.finish()?;

        let Verification { data_pages, bookkeeping_pages, free_pages, .. } = verification;
        let verdict = format!(
            "ok: {} of data, {bookkeeping_pages} of bookkeeping, {free_pages} free",
            counted(*data_pages, "page")
        );
        if self.format != Format::Table {
            output::note(verdict);
            return Ok(());
        }
        let mut out = Stdout::new();
        writeln!(out, "{verdict}")?;
        Ok(out.flush()?)
    }
}
