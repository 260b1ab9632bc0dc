//! Completing the names of commands, tables, columns and functions.

use anyhow::Result;
use rustyline::completion::Completer;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::validate::Validator;
use rustyline::{Context, Helper};
use tamarack::{Database, Tables, quote_name};

use super::session::{COMMANDS, split};
use crate::commands::query::open_source;
use crate::quoting::is_hidden;

const FUNCTIONS: &str = "abs avg coalesce contains count day ends_with first iif last length lower max min month random round starts_with sum upper year";

pub(super) struct Names {
    db: Database,
    tables: Vec<String>,
}

impl Names {
    pub(super) fn of(db: &Database) -> Result<Self> {
        Ok(Self { db: db.clone(), tables: db.table_names()? })
    }

    /// Where the word at the end of `typed` begins, and what it could become.
    fn candidates(&self, typed: &str) -> (usize, Vec<String>) {
        let is_in_backticks = typed.matches('`').count() % 2 == 1;
        let start = match typed.rfind('`').filter(|_| is_in_backticks) {
            Some(opening) => opening,
            None => typed
                .trim_end_matches(|it: char| it.is_alphanumeric() || it == '_' || it == '.')
                .len(),
        };
        let (before, word) =
            (typed[..start].trim_start(), typed[start..].trim_start_matches('`').to_lowercase());
        let before = [".explain ", ".schema "]
            .iter()
            .find_map(|it| before.strip_prefix(it))
            .unwrap_or(before);
        let (from, query) = split(before);
        let is_in_join =
            query.is_empty() && (from.is_empty() || from.ends_with(['=', ':', '<', '>', '(']));
        let names: Vec<(String, String)> = match open_source(&self.db, from) {
            _ if start == 0 && word.starts_with('.') => {
                COMMANDS.map(|it| (it.into(), it.into())).into()
            }
            Ok(table) if !is_in_join => {
                let columns = table.schema().columns().iter().filter(|it| !it.is_hidden());
                let functions = FUNCTIONS
                    .split(' ')
                    .filter(|_| !word.is_empty())
                    .map(|it| (it.into(), format!("{it}(")));
                columns
                    .map(|it| (it.name().into(), quote_name(it.name()).into()))
                    .chain(functions)
                    .collect()
            }
            _ => self.tables.iter().map(|it| (it.clone(), quote_name(it).into())).collect(),
        };
        let matching = names
            .into_iter()
            .filter(|it| it.0.to_lowercase().starts_with(&word) && !it.0.contains(is_hidden));
        (start, matching.map(|it| it.1).collect())
    }
}

impl Completer for Names {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context<'_>,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        Ok(self.candidates(&line[..cursor]))
    }
}

impl Hinter for Names {
    type Hint = String;
}

impl Highlighter for Names {}
impl Validator for Names {}
impl Helper for Names {}

#[cfg(test)]
mod tests {
    use tamarack::{Column, Config, Schema};

    use super::*;

    #[test]
    fn completes_what_fits_the_place() -> Result<()> {
        let db = Database::open(Config::in_memory())?;
        for (table, column) in [("items", "Unit Price"), ("issues", "state")] {
            db.open_records(&Schema::builder(table).column(Column::of::<i32>(column)).build()?)?;
        }
        let names = Names::of(&db)?;
        for (typed, start, expected) in [
            (".t", 0, ".tables .timer"),
            ("i", 0, "issues items"),
            (".explain it", 9, "items"),
            ("items un", 6, "`Unit Price`"),
            ("items {-`Unit P", 8, "`Unit Price`"),
            ("issues {n = st", 12, "state starts_with("),
            ("a=items : b=is", 12, "issues"),
            ("a=items : b=issues {b.", 20, "b.state"),
        ] {
            let found = names.candidates(typed);
            assert_eq!((found.0, found.1.join(" ")), (start, expected.into()), "{typed}");
        }
        Ok(())
    }

    #[test]
    fn offers_only_functions_that_the_language_has() -> Result<()> {
        let unit = Database::open(Config::in_memory())?.join("", &[])?;
        for name in FUNCTIONS.split(' ') {
            let refusal =
                unit.projection(&format!("{{; it = {name}(1, 2, 3, 4, 'x')}}")).unwrap_err();
            assert!(!refusal.to_string().contains("there is no function"), "{refusal}");
        }
        Ok(())
    }
}
