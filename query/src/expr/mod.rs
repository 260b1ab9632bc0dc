//! Checked expressions. They read a row from numbered *slots*, and arguments from a list.

mod arithmetic;
mod evaluate;
mod functions;

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

pub(crate) use arithmetic::overflow;
pub use arithmetic::{Operator, calculate};
pub use evaluate::Env;
pub use functions::Function;
use tamarack_base::Result;

use crate::{DataType, Datum};

/// Where the value of a column, stored or computed, is while a query runs.
pub type Slot = usize;

/// An expression whose names are resolved and whose types agree. Null spreads as in SQL.
#[derive(Clone, Debug)]
pub enum Expr {
    /// A literal, or an argument that was known when it was checked.
    Constant(Datum),
    /// A column.
    Slot(Slot),
    /// An argument, or something that is worked out from the arguments before the first row.
    Argument(usize),
    /// `!`
    Not(Box<Expr>),
    /// `&&`
    And(Vec<Expr>),
    /// `||`
    Or(Vec<Expr>),
    /// `== null`, which is never null itself.
    IsNull(Box<Expr>),
    /// Null if either side is.
    Compare(Comparison, Box<[Expr; 2]>),
    /// A value, and a list that is the same for every row and is sorted.
    In(Box<[Expr; 2]>),
    /// With the type of the result.
    Arithmetic(Operator, DataType, Box<[Expr; 2]>),
    /// A function of one row, with the type of the result.
    Call(Function, DataType, Vec<Expr>),
    /// A function that is not the language's.
    Custom(Opaque, Box<Expr>),
}

/// A function written in Rust. It is not called for null.
#[derive(Clone)]
pub struct Opaque(pub Arc<UnaryFunction>);

type UnaryFunction = dyn Fn(&Datum) -> Result<Datum> + Send + Sync;

impl fmt::Debug for Opaque {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Opaque")
    }
}

/// An operator that compares. Its bits say whether it holds for less, equal and greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Comparison {
    Less = 0b001,
    Equal = 0b010,
    LessOrEqual = 0b011,
    Greater = 0b100,
    NotEqual = 0b101,
    GreaterOrEqual = 0b110,
}

impl Comparison {
    /// Whether it is true when the left side compares so to the right.
    #[inline]
    pub fn holds(self, order: Ordering) -> bool {
        self as u8 >> (order as i8 + 1) & 1 == 1
    }

    /// The one that says the same with the sides swapped.
    #[must_use]
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            Self::Equal | Self::NotEqual => self,
        }
    }

    /// As queries write it.
    pub fn symbol(self) -> &'static str {
        ["<", "==", "<=", ">", "!=", ">="][self as usize - 1]
    }
}

impl Expr {
    /// Its operands.
    pub fn children(&self) -> &[Self] {
        match self {
            Self::Constant(_) | Self::Slot(_) | Self::Argument(_) => &[],
            Self::Not(one) | Self::IsNull(one) | Self::Custom(_, one) => std::slice::from_ref(one),
            Self::Compare(_, two) | Self::In(two) | Self::Arithmetic(_, _, two) => &**two,
            Self::And(many) | Self::Or(many) | Self::Call(_, _, many) => many,
        }
    }

    /// Whether `test` is true of it or of any part of it.
    pub fn any(&self, test: &mut impl FnMut(&Self) -> bool) -> bool {
        test(self) || self.children().iter().any(|child| child.any(test))
    }

    /// Whether it reads a slot that passes `test`.
    pub fn reads(&self, mut test: impl FnMut(Slot) -> bool) -> bool {
        self.any(&mut |part| matches!(part, &Self::Slot(slot) if test(slot)))
    }

    /// Whether it may give another value each time.
    pub fn is_random(&self) -> bool {
        self.any(&mut |part| matches!(part, Self::Call(Function::Random, ..)))
    }

    /// The same with each slot replaced by what `replacement` gives, if that gives one for all.
    pub fn substituted(&self, replacement: &impl Fn(Slot) -> Option<Self>) -> Option<Self> {
        let mut copy = self.clone();
        copy.substitute(replacement).map(|()| copy)
    }

    fn substitute(&mut self, replacement: &impl Fn(Slot) -> Option<Self>) -> Option<()> {
        if let Self::Slot(slot) = self {
            return replacement(*slot).map(|new| *self = new);
        }
        self.children_mut().iter_mut().try_for_each(|child| child.substitute(replacement))
    }

    /// Replaces each argument by its value.
    pub fn bind(&mut self, arguments: &[Datum]) {
        match self {
            Self::Argument(place) => *self = Self::Constant(arguments[*place].clone()),
            _ => self.children_mut().iter_mut().for_each(|child| child.bind(arguments)),
        }
    }

    fn children_mut(&mut self) -> &mut [Self] {
        match self {
            Self::Constant(_) | Self::Slot(_) | Self::Argument(_) => &mut [],
            Self::Not(one) | Self::IsNull(one) | Self::Custom(_, one) => {
                std::slice::from_mut(&mut **one)
            }
            Self::Compare(_, two) | Self::In(two) | Self::Arithmetic(_, _, two) => &mut two[..],
            Self::And(many) | Self::Or(many) | Self::Call(_, _, many) => many,
        }
    }

    /// Compares two expressions.
    pub fn compare(comparison: Comparison, left: Self, right: Self) -> Self {
        Self::Compare(comparison, Box::new([left, right]))
    }

    /// True unless it is true, and so never null.
    #[must_use]
    pub fn is_not_true(self) -> Self {
        let or_false = vec![self, Self::Constant(Datum::Bool(false))];
        Self::Not(Box::new(Self::Call(Function::Coalesce, DataType::Bool, or_false)))
    }

    /// [Converts](Datum::convert_lossy) its value.
    #[must_use]
    pub fn converted_lossy(self, data_type: DataType, is_nullable: bool) -> Self {
        Self::Call(Function::ConvertLossy { is_nullable }, data_type, vec![self])
    }

    /// [Converts](Datum::convert) its value.
    #[must_use]
    pub fn converted(self, data_type: DataType) -> Self {
        Self::Call(Function::Convert, data_type, vec![self])
    }
}
