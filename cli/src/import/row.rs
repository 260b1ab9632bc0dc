//! A row of any kind of file, before its cells have types.

use std::ops::Range;

use anyhow::Result;

#[derive(Clone, Default)]
pub(super) struct Row {
    pub(super) text: String,
    pub(super) cells: Vec<Cell>,
    /// Where it begins.
    pub(super) line: u64,
}

#[derive(Clone)]
pub(super) struct Cell {
    pub(super) span: Range<usize>,
    pub(super) column: usize,
    pub(super) mark: Mark,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mark {
    /// Not in quotes. If it is empty, it is null.
    Bare,
    /// In quotes, which its delimiters, quotes or line ends called for.
    Enclosed,
    /// In quotes that it did not need, or a JSON string.
    Quoted,
}

impl Row {
    pub(super) fn clear(&mut self, line: u64) {
        self.text.clear();
        self.cells.clear();
        self.line = line;
    }

    pub(super) fn push(&mut self, column: usize, text: &str, mark: Mark) {
        self.cells.push(Cell { span: self.text.len()..self.text.len() + text.len(), column, mark });
        self.text.push_str(text);
    }

    #[inline]
    pub(super) fn text_of(&self, cell: &Cell) -> &str {
        &self.text[cell.span.clone()]
    }

    pub(super) fn texts(&self) -> impl Iterator<Item = &str> + Clone {
        self.cells.iter().map(|cell| self.text_of(cell))
    }
}

pub(super) trait Reader: Send {
    /// Returns false at the end. An error begins with its line.
    fn next(&mut self, row: &mut Row) -> Result<bool>;

    /// Those that it has met so far, as the file has them.
    fn columns(&self) -> &[String];

    /// What it has passed over, for the user to know.
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }
}
