//! Guessing a delimited file's form from its first rows.

use std::collections::BTreeMap;
use std::io::Cursor;

use anyhow::Result;
use encoding_rs::UTF_8;

use super::records::{Records, Syntax};
use crate::import::infer::looks_typed;
use crate::import::options::{FileKind, NO_DELIMITER, Options};
use crate::import::row::{Mark, Row};
use crate::import::text::Text;
use crate::progress::counted;
use crate::quoting::excerpt;

/// A later one wins a tie: commas are the likeliest to be in the data.
const DELIMITERS: [u8; 4] = *b",|;\t";
const SAMPLE_ROWS: usize = 1000;
const MOST_TITLE_ROWS: usize = 30;

#[derive(Clone, Copy)]
pub(in crate::import) struct Dialect {
    pub(super) syntax: Syntax,
    pub(super) lines_above: u64,
    pub(super) trims: bool,
    /// If its header is not, quotes that a cell did not need say that it is text.
    pub(in crate::import) is_header_quoted: bool,
}

/// The start of a file, as one delimiter parts it.
struct Trial {
    syntax: Syntax,
    /// Those that are not blank, each with whether a blank one follows.
    rows: Vec<(Row, bool)>,
    header: usize,
}

impl Dialect {
    /// `sample` is the start of the text. It adds what it guessed to `notes`.
    pub(in crate::import) fn guess(
        sample: &str,
        is_tsv: bool,
        options: &Options,
        notes: &mut Vec<String>,
    ) -> Result<Self> {
        let first_line =
            sample.lines().next().and_then(|it| it.split('\r').next()).unwrap_or_default();
        let declared = match first_line
            .trim_start_matches('"')
            .to_ascii_lowercase()
            .strip_prefix("sep=")
            .map(str::as_bytes)
        {
            Some([delimiter, rest @ ..])
                if delimiter.is_ascii()
                    && rest.iter().all(|it| it == delimiter || b"\" ".contains(it)) =>
            {
                Some(*delimiter)
            }
            _ => None,
        };
        let skipped = options.skip_lines.unwrap_or(declared.is_some().into());
        let by_kind = options.format.filter(|&kind| kind == FileKind::Tsv).map(|_| b'\t');
        let try_with = |delimiter: u8| {
            Trial::new(
                sample,
                Syntax { delimiter, has_quotes: !options.no_quotes },
                skipped,
                options,
            )
        };
        let usual = if is_tsv { b'\t' } else { b',' };
        let trial = match options.delimiter.or(by_kind).or(declared) {
            Some(delimiter) => try_with(delimiter)?,
            None => {
                let trials =
                    DELIMITERS.into_iter().map(try_with).collect::<Result<Vec<Trial>>>()?;
                let best = trials
                    .into_iter()
                    .filter(|it| it.width() > 1)
                    .max_by_key(|it| (it.agreement(), it.width()));
                let trial = best.map_or_else(
                    || try_with(if has_only_decimal_commas(sample) { NO_DELIMITER } else { usual }),
                    Ok,
                )?;
                if ![usual, NO_DELIMITER].contains(&trial.syntax.delimiter) {
                    notes.push(format!(
                        "cells are parted by {:?} (--delimiter)",
                        char::from(trial.syntax.delimiter)
                    ));
                }
                trial
            }
        };
        Ok(trial.into_dialect(skipped, options, notes))
    }

    pub(in crate::import) fn delimiter(&self) -> u8 {
        self.syntax.delimiter
    }
}

/// Whether it is one column of numbers from a country that writes `1,5`.
fn has_only_decimal_commas(sample: &str) -> bool {
    sample.split(['\r', '\n']).filter(|line| line.contains(',')).all(looks_typed)
}

fn filled(row: &Row) -> usize {
    row.texts().filter(|text| !text.trim().is_empty()).count()
}

impl Trial {
    fn new(sample: &str, syntax: Syntax, skipped: u64, options: &Options) -> Result<Self> {
        let mut records = Records::new(Text::new(Cursor::new(sample.to_owned()), UTF_8), syntax);
        while records.text.line <= skipped && records.skip_line()? {}
        let (mut rows, mut row): (Vec<(Row, bool)>, Row) = Default::default();
        // What is malformed is reported when the file is read with the delimiter that wins.
        while rows.len() < SAMPLE_ROWS && records.next(&mut row).unwrap_or(false) {
            match (filled(&row), rows.last_mut()) {
                (0, last) => last.into_iter().for_each(|last| last.1 = true),
                _ => rows.push((row.clone(), false)),
            }
        }
        let mut trial = Self { syntax, rows, header: 0 };
        if options.skip_lines.is_none() && !options.no_header {
            trial.header = trial.below_titles().unwrap_or(0);
        }
        Ok(trial)
    }

    fn width(&self) -> usize {
        self.rows.get(self.header).map_or(0, |row| row.0.cells.len())
    }

    fn agreement(&self) -> usize {
        self.rows[self.header..].iter().filter(|row| row.0.cells.len() == self.width()).count()
    }

    /// The first row that could be no title, if it looks like a header.
    fn below_titles(&self) -> Option<usize> {
        let mut counts: BTreeMap<usize, usize> = BTreeMap::new();
        self.rows.iter().for_each(|row| *counts.entry(row.0.cells.len()).or_default() += 1);
        let usual = counts.into_iter().filter(|it| it.0 > 1).max_by_key(|it| it.1)?.0;
        let is_title = |(row, has_gap_below): &(Row, bool)| {
            let first = row.texts().next().unwrap_or_default().trim();
            (filled(row) <= (usual / 2).clamp(1, 2) && !first.is_empty())
                || (row.cells.len() < usual && *has_gap_below)
                || (row.cells.len() != usual && first.starts_with('#'))
        };
        let place = self.rows.iter().take(MOST_TITLE_ROWS).position(|row| !is_title(row))?;
        let is_name = |text: &str| {
            !looks_typed(text)
                || text.trim().parse().is_ok_and(|year: u16| (1900..2200).contains(&year))
        };
        let (header, below) = (&self.rows[place].0, &self.rows[place..]);
        // Rows as narrow as the titles further down mean that those were data too.
        let is_steady = below.iter().filter(|row| row.0.cells.len() >= usual).count() * 2
            > below.len()
            && below.len() > 1;
        (is_steady && filled(header) * 2 > usual && header.texts().all(is_name)).then_some(place)
    }

    /// Whether every cell after a delimiter, or every one before, has a space on that side.
    fn is_padded(&self) -> bool {
        let all = |skipped: usize, is_padded: fn(&str) -> bool| {
            let cells = self.rows[self.header..].iter().flat_map(|(row, _)| {
                let cells = row.cells.iter().skip(skipped).take(row.cells.len() - 1);
                cells
                    .filter(|cell| cell.mark == Mark::Bare && !cell.span.is_empty())
                    .map(|cell| row.text_of(cell))
            });
            cells.clone().count() > 1 && cells.into_iter().all(is_padded)
        };
        all(1, |text| text.starts_with(' ')) || all(0, |text| text.ends_with(' '))
    }

    fn into_dialect(self, skipped: u64, options: &Options, notes: &mut Vec<String>) -> Dialect {
        let header = self.rows.get(self.header).map(|row| &row.0);
        let lines_above =
            header.filter(|_| self.header > 0).map_or(skipped, |header| header.line - 1);
        if self.header > 0 {
            let title = excerpt(self.rows[0].0.texts().next().unwrap_or_default().as_bytes());
            notes.push(format!(
                "passed over {} above the header, from {title} (--skip-lines)",
                counted(lines_above, "line")
            ));
        }
        if !options.no_header
            && header.is_some_and(|row| {
                row.texts().filter(|it| looks_typed(it)).count() * 2 >= row.cells.len()
            })
        {
            notes.push(
                "took the first row as the header, though it looks like data (--no-header)".into(),
            );
        }
        let is_padded = options.trim.is_none() && self.is_padded();
        notes.extend(
            is_padded.then(|| "took the spaces around cells as padding (--trim false)".into()),
        );
        let is_bare = |row: &Row| {
            row.cells.iter().any(|cell| cell.mark == Mark::Bare && !cell.span.is_empty())
        };
        let is_header_quoted = options.no_header || !header.is_some_and(is_bare);
        Dialect {
            syntax: self.syntax,
            lines_above,
            trims: options.trim.unwrap_or(is_padded),
            is_header_quoted,
        }
    }
}
