//! `tamarack delta`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::{Args, Subcommand};
use serde_json::value::RawValue;
use tamarack::{Column, Record, Rows};

use super::query::Question;
use crate::failure::WrongUsage;
use crate::lake;
use crate::output::{Cell, Format};
use crate::quoting::is_hidden;

const EXAMPLES: &str = "\
Examples:
  tamarack delta scan lake/sales --limit 10
  tamarack delta scan lake/sales --version 3 --filter 'year == 2024 && total > 100' --format jsonl
  tamarack delta scan lake/sales --filter '{region; sum = sum(total)}'";

#[derive(Subcommand)]
pub(crate) enum Delta {
    /// Print the rows of a Delta table, or the answer to a query on it
    #[command(after_help = EXAMPLES)]
    Scan(Scan),
}

#[derive(Args)]
pub(crate) struct Scan {
    /// The table's folder, or its file:// URL
    path: PathBuf,
    /// The table as it was at this version [default: the latest]
    #[arg(long, value_name = "N")]
    version: Option<u64>,
    /// A filter, or any query. Files that cannot match are not read [default: every row]
    #[arg(long, value_name = "QUERY", allow_hyphen_values = true)]
    filter: Option<String>,
    #[command(flatten)]
    question: Question,
}

impl Delta {
    pub(super) fn run(&self) -> Result<()> {
        let Self::Scan(Scan { path, version, filter, question }) = self;
        question.check()?;
        ensure!(
            path.as_os_str() != "-",
            WrongUsage("a Delta table is a folder, and cannot be piped")
        );
        let lake = lake::open(path, *version)?;
        match question.ask(&lake.table, filter.as_deref().unwrap_or_default())? {
            Some(rows) if question.format == Format::Jsonl => {
                print_nested(rows, &lake.json_columns)
            }
            Some(rows) => question.print(rows),
            None => Ok(()),
        }
    }
}

/// Prints JSON Lines in which nested values are JSON too, and not text that holds it.
fn print_nested(rows: Rows<'_, Record>, json_columns: &[String]) -> Result<()> {
    let schema = rows.schema().clone();
    let names: Vec<&str> = schema.columns().iter().map(Column::name).collect();
    let is_json: Vec<bool> =
        names.iter().map(|name| json_columns.iter().any(|it| it == name)).collect();
    let mut out = Format::Jsonl.start(&names)?;
    for record in rows {
        let record = record?;
        let nested = record.iter().zip(&is_json).map(|((_, value), &is_json)| {
            value.as_str().filter(|_| is_json).and_then(visible_json)
        });
        let nested: Vec<Option<String>> = nested.collect();
        let cells = record.iter().zip(&nested).map(|((column, value), json)| {
            json.as_deref().map_or(Cell::Value(value, column.data_type()), Cell::Json)
        });
        out.write(&cells.collect::<Vec<Cell<'_>>>())?;
    }
    Ok(out.finish()?)
}

/// `None` for other text, which a query can compute under a nested column's name.
fn visible_json(text: &str) -> Option<String> {
    let is_compact = text.starts_with(['[', '{']) && !text.contains(['\n', '\r', '\t']);
    serde_json::from_str::<&RawValue>(text).ok().filter(|_| is_compact)?;
    let mut visible = String::with_capacity(text.len());
    for character in text.chars() {
        match is_hidden(character) {
            true => visible.push_str(&format!("\\u{:04x}", u32::from(character))),
            false => visible.push(character),
        }
    }
    Some(visible)
}
