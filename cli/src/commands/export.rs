//! `tamarack export`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use tamarack::{Database, Record, Table};

use super::query::{open_source, open_table};
use crate::arguments::{Location, Settings};
use crate::failure::WrongUsage;
use crate::lake;
use crate::output::{self, Format, Style, underline};
use crate::progress::{self, counted};

const EXAMPLES: &str = "\
Examples:
  tamarack export shop items items.csv
  tamarack export shop items - --format jsonl | gzip > items.jsonl.gz
  tamarack export shop items lake/items --format delta --query 'qty > 0' --append";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Export {
    #[command(flatten)]
    db: Location,
    /// The table's name
    table: String,
    /// The file to write or replace, - for standard output, or a Delta table's folder
    out: PathBuf,
    /// Write the answer to this query. TABLE may then be a join
    #[arg(long, value_name = "QUERY", allow_hyphen_values = true)]
    query: Option<String>,
    /// [default: jsonl if OUT ends in .jsonl, .ndjson or .json; else csv, with tabs for .tsv]
    #[arg(long)]
    format: Option<FileFormat>,
    /// In CSV, put no apostrophe before text that a spreadsheet would run as a formula
    #[arg(long)]
    exact: bool,
    /// If there is a Delta table at OUT, add the rows to it
    #[arg(long)]
    append: bool,
    /// Divide a new Delta table's files by these columns, parted by commas
    #[arg(long, value_name = "COLS", value_delimiter = ',')]
    partition_by: Vec<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum FileFormat {
    Csv,
    Jsonl,
    Delta,
}

impl Export {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        if matches!(self.format, Some(FileFormat::Delta)) {
            return self.write_delta(settings);
        }
        ensure!(
            !self.append && self.partition_by.is_empty(),
            WrongUsage("--append and --partition-by are only for --format delta")
        );
        let ending = self.out.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let format = match (self.format, &*ending) {
            (Some(FileFormat::Jsonl), _) | (None, "jsonl" | "ndjson" | "json") => Format::Jsonl,
            _ => Format::Csv,
        };
        ensure!(!self.exact || format == Format::Csv, WrongUsage("--exact is only for CSV"));
        let style = Style {
            format,
            delimiter: if ending == "tsv" { b'\t' } else { b',' },
            is_exact: self.exact,
        };
        let db = self.db.open(settings)?;

        let text = self.query.as_deref().unwrap_or_default();
        let rows = self.source(&db)?.project(None, text, &[]).map_err(underline("query", text))?;
        let (schema, is_to_file, mut blank) =
            (rows.schema().clone(), self.out.as_os_str() != "-", 0);
        let progress = is_to_file.then(|| progress::spinner("exporting"));
        let is_blank = |row: &Record| format == Format::Csv && row.iter().all(|it| it.1.is_null());
        let rows = rows.inspect(|row| blank += u64::from(row.as_ref().is_ok_and(is_blank)));
        let count =
            output::write_records(schema.columns(), rows, style, settings.sink(&self.out)?)?;
        drop(progress);
        if blank > 0 {
            output::note(format_args!(
                "note: wrote {} of only nulls; to import such rows, pass --keep-all-rows",
                counted(blank, "row")
            ));
        }
        if is_to_file {
            output::note(format_args!(
                "exported {} to {}",
                counted(count, "row"),
                self.out.display()
            ));
        }
        Ok(())
    }

    fn source(&self, db: &Database) -> Result<Table> {
        if self.query.is_some() {
            open_source(db, &self.table)
        } else {
            open_table(db, &self.table)
        }
    }

    fn write_delta(&self, settings: &Settings) -> Result<()> {
        ensure!(!self.exact, WrongUsage("--exact is only for CSV"));
        ensure!(
            self.out.as_os_str() != "-",
            WrongUsage("a Delta table is a folder, and cannot be piped")
        );
        let mut table = self.source(&self.db.open(settings)?)?;
        if let Some(text) = &self.query {
            table = table.derive(text, &[]).map_err(underline("query", text))?;
        }
        let progress = progress::spinner("exporting");
        let (rows, version) = lake::export(&table, &self.out, self.append, &self.partition_by)?;
        drop(progress);
        let (rows, out) = (counted(rows, "row"), self.out.display());
        output::note(format_args!("exported {rows} to {out} as its version {version}"));
        Ok(())
    }
}
