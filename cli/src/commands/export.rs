//! `tamarack export`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};
use tamarack::Record;

use super::query::open_table;
use crate::arguments::{Location, Settings};
use crate::output::{self, Format, Style, counted};

const EXAMPLES: &str = "\
Examples:
  tamarack export shop items items.csv
  tamarack export shop items - --format jsonl | gzip > items.jsonl.gz";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Export {
    #[command(flatten)]
    db: Location,
    /// The table's name
    table: String,
    /// The file to write or replace, or - for standard output
    out: PathBuf,
    /// [default: jsonl if OUT ends in .jsonl, .ndjson or .json; else csv, with tabs for .tsv]
    #[arg(long)]
    format: Option<FileFormat>,
    /// In CSV, put no apostrophe before text that a spreadsheet would run as a formula
    #[arg(long)]
    exact: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum FileFormat {
    Csv,
    Jsonl,
}

impl Export {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        let ending = self.out.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let format = match (self.format, &*ending) {
            (Some(FileFormat::Jsonl), _) | (None, "jsonl" | "ndjson" | "json") => Format::Jsonl,
            _ => Format::Csv,
        };
        ensure!(!self.exact || format == Format::Csv, super::WrongUsage("--exact is only for CSV"));
        let style = Style {
            format,
            delimiter: if ending == "tsv" { b'\t' } else { b',' },
            is_exact: self.exact,
        };
        let db = self.db.open(settings)?;

        let rows = open_table(&db, &self.table)?.project(None, "", &[])?;
        let (schema, is_to_file, mut blank) =
            (rows.schema().clone(), self.out.as_os_str() != "-", 0);
        let progress = is_to_file.then(|| output::spinner("exporting"));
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
}
