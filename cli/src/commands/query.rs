//! `tamarack query`

use std::io::Write;

use anyhow::{Result, ensure};
use clap::Args;
use tamarack::{Database, Datum, Rows, Table, Tables};

use crate::arguments::{Location, Settings};
use crate::failure::WrongUsage;
use crate::output::{self, Format, Sink, Stdout, Style, underline};
use crate::progress;

const EXAMPLES: &str = "\
Examples:
  tamarack query shop items 'price > 5 && contains(name, \"bolt\")'
  tamarack query shop items '{name, -worth = price * qty}' --limit 10
  tamarack query shop items '{shelf; n = count(), cheapest = min(price)} added >= ?' --arg 2024-01-31
  tamarack query shop 'i=items : s=shelves' '{i.name, s.room} i.shelf == s.id' --format csv

A query is {items} filter. In the braces, + or - sorts by an item, and the items before a ; group
the rows. A name with spaces goes in `backticks`.";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Query {
    #[command(flatten)]
    db: Location,
    /// A table, or a join of tables such as 't=Track : a=Album'
    from: String,
    /// The columns and the filter [default: every row]
    query: Option<String>,
    #[command(flatten)]
    question: Question,
}

/// The flags of a command that answers a query.
#[derive(Args)]
pub(super) struct Question {
    /// The value of the next ? in the query. It is read as the type that it meets
    #[arg(long = "arg", value_name = "VALUE", allow_hyphen_values = true)]
    arguments: Vec<String>,
    /// Print at most this many rows
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Print how the query would be run, and no rows
    #[arg(long, conflicts_with_all = ["format", "exact"])]
    explain: bool,
    /// How to print the rows
    #[arg(long, default_value = "table")]
    pub(super) format: Format,
    /// In CSV, put no apostrophe before text that a spreadsheet would run as a formula
    #[arg(long)]
    exact: bool,
}

impl Query {
    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        self.question.check()?;
        let (db, text) = (self.db.open(settings)?, self.query.as_deref().unwrap_or_default());
        let rows = self.question.ask(&open_source(&db, &self.from)?, text)?;
        rows.map_or(Ok(()), |rows| self.question.print(rows))
    }
}

impl Question {
    pub(super) fn check(&self) -> Result<()> {
        ensure!(
            !self.exact || self.format == Format::Csv,
            WrongUsage("--exact is only for --format csv")
        );
        Ok(())
    }

    /// The rows to print, unless it has printed the plan.
    pub(super) fn ask(&self, table: &Table, text: &str) -> Result<Option<Rows<'static>>> {
        let query = table.projection(text).map_err(underline("query", text))?;
        let query = self.limit.into_iter().fold(query, tamarack::Query::limit);
        let (wanted, given) = (query.argument_count(), self.arguments.len());
        ensure!(
            wanted == given,
            "the query takes {}, but --arg gave {given}",
            progress::counted(wanted as u64, "argument")
        );
        let arguments: Vec<Datum> = self.arguments.iter().cloned().map(Datum::Text).collect();
        if self.explain {
            return print_plan(&query.explain(&arguments).map_err(underline("query", text))?)
                .map(|()| None);
        }
        query.rows(None, &arguments).map(Some).map_err(underline("query", text))
    }

    pub(super) fn print(&self, rows: Rows<'_>) -> Result<()> {
        let (schema, style) =
            (rows.schema().clone(), Style { is_exact: self.exact, ..self.format.into() });
        output::write_records(schema.columns(), rows, style, Sink::stdout()).map(drop)
    }
}

/// A table by its name, which may be in backticks, or else a join.
pub(super) fn open_source(db: &Database, from: &str) -> Result<Table> {
    let unquoted = from
        .trim()
        .strip_prefix('`')
        .and_then(|it| it.strip_suffix('`'))
        .map(|it| it.replace("``", "`"));
    for name in [from, unquoted.as_deref().unwrap_or(from.trim())] {
        if let Some(table) = db.find_records(name)? {
            return Ok(table);
        }
    }
    match from.contains([':', '<', '>', '=']) {
        true => db.open_join(from).map_err(underline("from", from)),
        false => open_table(db, unquoted.as_deref().unwrap_or(from)),
    }
}

pub(super) fn open_table(db: &Database, name: &str) -> Result<Table> {
    match db.find_records(name)? {
        Some(table) => Ok(table),
        // A join of it alone fails with the nearest name.
        None => Ok(db.open_join(&tamarack::quote_name(name))?),
    }
}

pub(super) fn print_plan(plan: &str) -> Result<()> {
    let (mut visible, mut out) = (String::new(), Stdout::new());
    for line in plan.lines() {
        line.chars().for_each(|character| crate::quoting::push_visible(&mut visible, character));
        visible.push('\n');
    }
    Ok(out.write_all(visible.as_bytes()).and_then(|()| out.flush())?)
}
