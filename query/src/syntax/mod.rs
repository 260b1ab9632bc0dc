//! The text of a query, and its tree.

mod errors;
mod joins;
mod lexer;
mod literals;
mod parser;
mod projection;

use std::ops::Range;

pub(crate) use errors::error_at;
pub use errors::unknown_name;
pub use joins::{JoinKind, JoinSpec};
pub use lexer::quote;
pub use projection::parse_column_list;
use tamarack_base::{Error, Result};

use crate::expr::{Comparison, Operator};
use crate::{DataType, Datum};

/// The longest query, in bytes.
pub const MAX_QUERY_LEN: usize = 1 << 20;
/// How deeply a query's expressions may nest. `a + b + c` is three deep; a chain of `&&` or `||`
/// adds only one.
pub const MAX_QUERY_DEPTH: usize = 100;
/// The most arguments of a query. A list is one, whatever its length.
pub const MAX_ARGUMENTS: usize = 1000;

pub(crate) type Span = Range<usize>;

/// A query whose form is right. Its names and types have yet to be checked.
#[derive(Debug)]
pub struct Parsed {
    pub(crate) text: Box<str>,
    /// The items before the `;`, if there is one.
    pub(crate) group: Option<Vec<Item>>,
    pub(crate) items: Vec<Item>,
    pub(crate) filter: Option<Node>,
    pub(crate) argument_count: usize,
}

impl Parsed {
    /// An empty text stands for `{*}`.
    pub fn new(text: &str) -> Result<Self> {
        parser::Parser::new(text)?.query()
    }

    /// What it was made from.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The highest number of an argument in it.
    pub fn argument_count(&self) -> usize {
        self.argument_count
    }

    /// An error about a part of it.
    pub fn error(&self, span: Span, message: impl std::fmt::Display) -> Error {
        error_at(&self.text, span, message)
    }
}

/// How a column is sorted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Direction {
    /// `-`, which puts nulls at the other end too.
    pub is_descending: bool,
    /// `!`: null counts as the lowest value, not the highest.
    pub is_null_low: bool,
}

/// One of the things between the braces.
#[derive(Debug)]
pub(crate) struct Item {
    pub(crate) span: Span,
    /// For a wildcard, what the names begin with.
    pub(crate) name: String,
    pub(crate) is_wildcard: bool,
    pub(crate) is_excluded: bool,
    pub(crate) direction: Option<Direction>,
    pub(crate) value: Option<Node>,
}

#[derive(Debug)]
pub(crate) struct Node {
    pub(crate) form: Form,
    pub(crate) span: Span,
    pub(crate) operands: Vec<Node>,
    depth: usize,
}

#[derive(Debug)]
pub(crate) enum Form {
    /// Null has no type.
    Literal(Datum, Option<DataType>),
    Name(String),
    /// Counted from 0.
    Argument(usize),
    List,
    Not,
    Plus,
    Minus,
    And,
    Or,
    Compare(Comparison),
    In,
    Arithmetic(Operator),
    /// A frame is its last operand.
    Call(String),
    /// Its operands are the ends that it has.
    Frame {
        unit: FrameUnit,
        has_start: bool,
        has_end: bool,
    },
}

/// What the ends of a window's frame count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameUnit {
    /// Rows.
    Rows,
    /// Runs of rows with equal sort keys.
    Groups,
    /// The distance from this row's sort key.
    Range,
}
