//! `tamarack import`

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail, ensure};
use clap::Args;
use tamarack::Tables;

use super::close_after_writing;
use crate::arguments::{Location, Settings};
use crate::failure::WrongUsage;
use crate::import::{self, InputFile, Options, Plan, Survey};
use crate::lake::{self, Lake};
use crate::output;

const EXAMPLES: &str = "\
Examples:
  tamarack import shop items.csv --key id --index shelf
  tamarack import shop 2024.csv 2025.csv --table sales --date-order dmy --type zip=text
  zcat events.jsonl.gz | tamarack import shop - --table events
  tamarack import shop lake/sales --key id --version 3

All the files are imported, or none. If the table is there already, the rows are added to it.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Import {
    #[command(flatten)]
    db: Location,
    /// CSV, TSV, JSON or JSON Lines, a Delta table's folder, or - for standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// The table for all the files [default: each file's name without its ending]
    #[arg(long, value_name = "NAME")]
    table: Option<String>,
    /// Import a Delta table as it was at this version [default: the latest]
    #[arg(long, value_name = "N")]
    version: Option<u64>,
    #[command(flatten)]
    options: Options,
}

impl Import {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        let piped = self.files.iter().filter(|path| path.as_os_str() == "-").count();
        ensure!(
            piped == 0 || self.table.is_some(),
            WrongUsage("standard input has no name; give one with --table")
        );
        ensure!(piped <= 1, WrongUsage("standard input can be read only once"));
        let lakes = self.files.iter().filter(|path| lake::is_table(path)).count();
        ensure!(
            lakes > 0 || self.version.is_none(),
            WrongUsage("--version is only for Delta tables")
        );
        if let Some(flag) = self.options.flag_for_files().filter(|_| lakes == self.files.len()) {
            return Err(anyhow!(WrongUsage("it is not for Delta tables")).context(flag));
        }
        // A pipe may come from another command that has this database open until it is done.
        let data_file = self.db.file("db");
        let scratch =
            data_file.ancestors().skip(1).find(|it| it.is_dir()).unwrap_or(Path::new("."));
        let mut tables: Vec<(String, Vec<Survey>, Vec<Lake>)> = Vec::new();
        for path in &self.files {
            let lake = lake::is_table(path).then(|| lake::open(path, self.version)).transpose()?;
            let name = self.table.clone().unwrap_or_else(|| match &lake {
                Some(lake) => lake.table.name().into(),
                None => path.file_stem().unwrap_or_default().to_string_lossy().into(),
            });
            let place = tables.iter().position(|table| table.0 == name).unwrap_or_else(|| {
                tables.push((name, Vec::new(), Vec::new()));
                tables.len() - 1
            });
            let (_, surveys, lakes) = &mut tables[place];
            match lake {
                Some(lake) => lakes.push(lake),
                None => surveys.push(Survey::new(InputFile::open(path, scratch)?, &self.options)?),
            }
        }

        let (found, mut plans) = (self.db.find(settings)?, Vec::new());
        for (name, surveys, lakes) in tables {
            let existing = found.as_ref().map(|db| db.find_records(&name)).transpose()?.flatten();
            let existing = existing.as_ref().map(|table| table.schema());
            plans.push(match (surveys.is_empty(), lakes.is_empty()) {
                (_, true) => Plan::new(&name, surveys, existing, &self.options)?,
                (true, _) => Plan::of_lakes(&name, lakes, existing, &self.options)?,
                _ => bail!(WrongUsage(
                    "import files and Delta tables into one table with a command each"
                )),
            });
        }
        import::check_named_columns(&plans, &self.options)?;
        plans
            .iter()
            .flat_map(Plan::notes)
            .for_each(|note| output::note(format_args!("note: {note}")));

        // Only now, so that a file that cannot be read creates no database.
        let db = found.map_or_else(|| self.db.open_or_create(settings), Ok)?;
        let summaries = import::load(&db, &plans, &self.options)?;
        close_after_writing(&db)?;
        summaries.iter().for_each(output::note);
        Ok(())
    }
}
