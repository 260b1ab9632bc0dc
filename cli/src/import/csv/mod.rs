//! Reading CSV and its kin.

mod dialect;
mod records;

use std::collections::VecDeque;

use anyhow::{Result, bail, ensure};
pub(super) use dialect::Dialect;
use records::Records;
use tamarack::MAX_COLUMNS;

use super::options::Options;
use super::row::{Mark, Reader, Row};
use super::text::Text;
use crate::progress::counted;
use crate::quoting::excerpt;

pub(super) struct Csv {
    records: Records,
    columns: Vec<String>,
    /// Rows that are read and not yet given, since they may be the footer.
    ahead: VecDeque<Row>,
    footer_rows: usize,
    trims: bool,
    keeps_all_rows: bool,
    pads_rows: bool,
    has_header: bool,
    empty_rows: u64,
    repeated_headers: u64,
}

#[inline]
fn is_blank(row: &Row) -> bool {
    // A lone `""` is how one column's empty text is written.
    row.cells
        .iter()
        .all(|cell| row.text_of(cell).trim_ascii().is_empty() && cell.mark == Mark::Bare)
}

impl Csv {
    pub(super) fn new(text: Text, dialect: &Dialect, options: &Options) -> Result<Self> {
        let (mut records, mut first) = (Records::new(text, dialect.syntax), Row::default());
        while records.text.line <= dialect.lines_above && records.skip_line()? {}
        while first.texts().all(|text| text.trim().is_empty()) {
            ensure!(records.next(&mut first)?, "it has no rows, not even a header");
        }
        let name = |text: &str| if options.no_header { String::new() } else { text.into() };
        let columns: Vec<String> = first.texts().map(name).collect();
        let named = if options.no_header {
            columns.len()
        } else {
            columns.iter().rposition(|it| !it.is_empty()).map_or(0, |last| last + 1)
        };
        ensure!(
            named <= MAX_COLUMNS,
            "line {}: a table has at most {MAX_COLUMNS} columns",
            first.line
        );
        Ok(Self {
            records,
            columns,
            ahead: options.no_header.then_some(first).into_iter().collect(),
            footer_rows: options.skip_footer.unwrap_or(0).into(),
            trims: dialect.trims,
            keeps_all_rows: options.keep_all_rows,
            pads_rows: options.pad_rows,
            has_header: !options.no_header,
            empty_rows: 0,
            repeated_headers: 0,
        })
    }

    /// Whether the row is data.
    #[inline]
    fn admit(&mut self, row: &Row) -> bool {
        let width = self.columns.len();
        if is_blank(row) {
            let could_be_nulls = row.cells.len() >= width;
            self.empty_rows += u64::from(could_be_nulls && !self.keeps_all_rows);
            return could_be_nulls && self.keeps_all_rows;
        }
        let unmarked = row.texts().map(|text| text.trim_start_matches('\u{feff}'));
        let is_header =
            self.has_header && width > 1 && !self.keeps_all_rows && unmarked.eq(&self.columns);
        self.repeated_headers += u64::from(is_header);
        !is_header
    }

    /// A row may lack cells, or have more, where neither they nor the header's hold anything.
    #[cold]
    fn fit(&self, row: &mut Row) -> Result<()> {
        let (line, has, wanted) = (row.line, row.cells.len(), self.columns.len());
        let count = format!("the row has {}, and the header {wanted}", counted(has as u64, "cell"));
        if let Some(extra) =
            row.cells.iter().skip(wanted).find(|cell| !row.text_of(cell).trim().is_empty())
        {
            let advice = "put quotes around a cell that has the delimiter, or check --delimiter and --skip-lines";
            bail!(
                "line {line}, column {}: {count}, so {} is left over; {advice}",
                extra.column + 1,
                excerpt(row.text_of(extra).as_bytes())
            );
        }
        let is_missed =
            |name: &&String| !self.pads_rows && (!self.has_header || !name.trim().is_empty());
        if let Some(name) = self.columns.iter().skip(has).find(is_missed) {
            let name = if name.is_empty() {
                String::new()
            } else {
                format!(" ({})", excerpt(name.as_bytes()))
            };
            bail!(
                "line {line}, column {}{name}: {count}; to fill such rows with nulls, pass --pad-rows, or for a footer --skip-footer",
                has + 1
            );
        }
        row.cells.truncate(wanted);
        (has..wanted).for_each(|column| row.push(column, "", Mark::Bare));
        Ok(())
    }
}

impl Reader for Csv {
    fn next(&mut self, row: &mut Row) -> Result<bool> {
        loop {
            if self.ahead.len() > self.footer_rows {
                *row = self.ahead.pop_front().unwrap_or_default();
                break;
            } else if !self.records.next(row)? {
                return Ok(false);
            }
            match self.admit(row) {
                true if self.footer_rows == 0 => break,
                true => self.ahead.push_back(row.clone()),
                false => {}
            }
        }
        if row.cells.len() != self.columns.len() {
            self.fit(row)?;
        }
        for cell in row.cells.iter_mut().filter(|cell| self.trims && cell.mark == Mark::Bare) {
            let text = &row.text[cell.span.clone()];
            let start = cell.span.end - text.trim_start().len();
            cell.span = start..start + text.trim().len();
        }
        Ok(true)
    }

    fn columns(&self) -> &[String] {
        &self.columns
    }

    fn notes(&self) -> Vec<String> {
        let passed = [(self.empty_rows, "empty row"), (self.repeated_headers, "repeated header")];
        let passed = passed.into_iter().filter(|it| it.0 > 0);
        passed
            .map(|(count, what)| format!("passed over {} (--keep-all-rows)", counted(count, what)))
            .collect()
    }
}
