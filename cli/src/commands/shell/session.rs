//! What the shell does with a line.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use anyhow::{Context, Result, anyhow, bail};
use clap::ValueEnum;
use tamarack::{Database, Query, Tables};

use crate::commands::query::{open_source, print_plan};
use crate::commands::tables::print_tables;
use crate::output::{self, Format, Sink, underline};
use crate::progress::counted;

pub(super) const COMMANDS: [&str; 8] =
    [".explain", ".format", ".help", ".limit", ".quit", ".schema", ".tables", ".timer"];

const HELP: &str = "\
A line is a table or a join, and then a query:
  items
  items price > 5 && shelf in [10, 20]
  items {name, -worth = price * qty}            + and - sort
  items {shelf; n = count(), top = max(price)}  the items before ; group
  i=items : s=shelves {i.name, s.room} i.shelf == s.id

.tables                  List the tables
.schema TABLE            Show one table's columns and keys
.explain LINE            Show how a query would be run
.timer on|off            Show how long each query takes
.format table|csv|jsonl  Choose how rows are printed
.limit N|none            Print at most N rows of each query
.quit                    Leave, as Ctrl-D does. Ctrl-C stops a query
";

pub(super) enum Next {
    GoOn,
    Quit,
}

pub(super) struct Session {
    pub(super) db: Database,
    pub(super) limit: Option<u64>,
    pub(super) is_at_prompt: bool,
    pub(super) stop: Arc<AtomicBool>,
    format: Format,
    is_timed: bool,
}

impl Session {
    pub(super) fn new(db: Database, format: Format) -> Self {
        Self { db, limit: None, is_at_prompt: false, stop: Arc::default(), format, is_timed: false }
    }

    pub(super) fn run(&mut self, line: &str) -> Result<Next> {
        // A habit from SQL.
        let line = line.trim().trim_end_matches(';').trim_end();
        let (word, rest) =
            line.split_once(char::is_whitespace).map_or((line, ""), |it| (it.0, it.1.trim()));
        let is_table = self.db.find_records(word)?.is_some();
        match (word.strip_prefix('.').unwrap_or(word), rest) {
            _ if is_table => self.answer(line)?,
            ("", "") => {}
            ("quit" | "exit", "") => return Ok(Next::Quit),
            ("help", _) => print_plan(HELP)?,
            ("tables" | "schema", "") => {
                print_tables(&self.db, &self.db.table_names()?, self.format)?
            }
            ("schema", name) => print_plan(&open_source(&self.db, name)?.schema().to_string())?,
            ("explain", line) => {
                let (query, text) = self.prepare(line)?;
                print_plan(&query.explain(&[]).map_err(underline("query", text))?)?;
            }
            ("timer", "on" | "off") => self.is_timed = rest == "on",
            ("timer", _) => bail!("write .timer on or .timer off"),
            ("format", name) => {
                self.format = Format::from_str(name, true)
                    .map_err(|_| anyhow!("the formats are table, csv and jsonl"))?
            }
            ("limit", "none") => self.limit = None,
            ("limit", rows) => {
                self.limit =
                    Some(rows.parse().ok().context("write .limit and a number, or .limit none")?)
            }
            _ if word.eq_ignore_ascii_case("select") => bail!(
                "this is not SQL: write the table first, as in items {{name}} price > 5, or .help"
            ),
            _ if word.starts_with('.') => bail!("there is no command {word}; .help lists them"),
            _ => self.answer(line)?,
        }
        Ok(Next::GoOn)
    }

    fn prepare<'a>(&self, line: &'a str) -> Result<(Query, &'a str)> {
        let (from, text) = split(line);
        let query =
            open_source(&self.db, from)?.projection(text).map_err(underline("query", text))?;
        // One more, to learn whether the limit cut anything off.
        let limit = self.limit.map(|limit| limit.saturating_add(1));
        Ok((limit.into_iter().fold(query, Query::limit).stop_on(&self.stop), text))
    }

    fn answer(&self, line: &str) -> Result<()> {
        let (start, (query, text)) = (Instant::now(), self.prepare(line)?);
        let mut rows = query.rows(None, &[]).map_err(underline("query", text))?;
        let (schema, limit) =
            (rows.schema().clone(), self.limit.map_or(usize::MAX, |it| it as usize));
        let count = output::write_records(
            schema.columns(),
            rows.by_ref().take(limit),
            self.format.into(),
            Sink::stdout(),
        )?;
        let has_more = rows.next().transpose()?.is_some();
        let more = if has_more { ", and there are more; .limit none shows all" } else { "" };
        let time =
            if self.is_timed { format!(" in {:.1?}", start.elapsed()) } else { String::new() };
        if self.is_at_prompt || self.is_timed || has_more {
            output::note(format_args!("{}{time}{more}", counted(count, "row")));
        }
        Ok(())
    }
}

/// Parts a line into what to read from and the query. After a join, the query must have braces.
pub(super) fn split(line: &str) -> (&str, &str) {
    let mut is_quoted = false;
    let unquoted = line.char_indices().filter(|&(_, character)| {
        is_quoted ^= character == '`';
        !is_quoted
    });
    let breaks: Vec<(usize, char)> =
        unquoted.filter(|it| it.1.is_whitespace() || it.1 == '{').collect();
    let first = breaks.first().map_or(line.len(), |it| it.0);
    let is_join = line[..first].contains(['=', ':', '<', '>', '('])
        || line[first..].trim_start().starts_with(['=', ':', '<', '>']);
    let end = if is_join {
        breaks.iter().find(|it| it.1 == '{').map_or(line.len(), |it| it.0)
    } else {
        first
    };
    (line[..end].trim_end(), line[end..].trim_start())
}
