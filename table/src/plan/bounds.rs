//! Which terms of a filter narrow the keys of an index.

use std::ops::Range;

use tamarack_query::internal::{Comparison, Direction, Expr, Function, Slot, Slots};
use tamarack_query::{DataType, Datum};

use crate::codec::Fields;

/// A test of one column against something that is the same for every row.
#[derive(Clone, Debug)]
pub(crate) enum Condition {
    Compare(Comparison, Expr),
    In(Expr),
    StartsWith(Expr),
    IsNull,
    IsNotNull,
    /// No term of the filter: the rows that a sort with a limit, in this direction, can still use.
    AmongBest(Direction),
}

impl Condition {
    /// `term` as a test of one of the table's columns, which have the slots `own`.
    pub(crate) fn of(term: &Expr, own: &Range<Slot>, slots: &Slots) -> Option<(usize, Self)> {
        let column = |expr: &Expr| match *expr {
            // Arrays of different types are compared by value, which their bytes cannot follow.
            Expr::Slot(slot)
                if own.contains(&slot) && !matches!(slots[slot].data_type, DataType::Array(_)) =>
            {
                Some(slot - own.start)
            }
            _ => None,
        };
        let fixed = |expr: &Expr| {
            (!expr.reads(|slot| own.contains(&slot)) && !expr.is_random()).then(|| expr.clone())
        };
        let is = |value: bool| Self::Compare(Comparison::Equal, Expr::Constant(Datum::Bool(value)));
        Some(match term {
            Expr::Compare(comparison, sides) => match (column(&sides[0]), column(&sides[1])) {
                (Some(column), _) => (column, Self::Compare(*comparison, fixed(&sides[1])?)),
                (None, column) => {
                    (column?, Self::Compare(comparison.mirrored(), fixed(&sides[0])?))
                }
            },
            Expr::In(sides) => (column(&sides[0])?, Self::In(fixed(&sides[1])?)),
            Expr::Call(Function::StartsWith, _, sides) => {
                (column(&sides[0])?, Self::StartsWith(fixed(&sides[1])?))
            }
            Expr::IsNull(operand) => (column(operand)?, Self::IsNull),
            Expr::Not(inner) => match &**inner {
                Expr::IsNull(operand) => (column(operand)?, Self::IsNotNull),
                flag => (column(flag)?, is(false)),
            },
            flag => (column(flag)?, is(true)),
        })
    }

    fn fixes_one_value(&self) -> bool {
        matches!(self, Self::Compare(Comparison::Equal, _) | Self::IsNull)
    }

    fn is_bound(&self) -> bool {
        match self {
            Self::Compare(comparison, _) => {
                !matches!(comparison, Comparison::Equal | Comparison::NotEqual)
            }
            other => matches!(other, Self::StartsWith(_)),
        }
    }
}

/// Keys that begin with certain values, and perhaps have the next within bounds.
#[derive(Clone, Debug, Default)]
pub(crate) struct KeyRange {
    /// For the first columns in turn. At most one is an `In`.
    pub(crate) equal: Vec<Condition>,
    pub(crate) bounds: Vec<Condition>,
    /// The terms that it stands for, exactly.
    pub(crate) terms: Vec<Expr>,
}

/// A term, and what it says of a column if it is that simple.
pub(super) type Term<'a> = (&'a Expr, Option<(usize, Condition)>);

impl KeyRange {
    /// Also returns the places of the terms that it stands for.
    pub(super) fn new(key: &Fields, terms: &[Term<'_>]) -> (Self, Vec<usize>) {
        let (mut range, mut used, mut has_list) = (Self::default(), Vec::new(), false);
        for (column, _) in &key.0 {
            let conditions = terms.iter().enumerate().filter_map(|(place, term)| match &term.1 {
                Some((tested, condition)) if tested == column => Some((place, condition)),
                _ => None,
            });
            let list =
                || conditions.clone().find(|it| !has_list && matches!(it.1, Condition::In(_)));
            let Some((place, condition)) =
                conditions.clone().find(|it| it.1.fixes_one_value()).or_else(list)
            else {
                let (places, bounds): (Vec<usize>, _) =
                    conditions.filter(|it| it.1.is_bound()).map(|it| (it.0, it.1.clone())).unzip();
                used.extend(places);
                range.bounds = bounds;
                break;
            };
            has_list |= !condition.fixes_one_value();
            range.equal.push(condition.clone());
            used.push(place);
        }
        range.terms = used.iter().map(|&place| terms[place].0.clone()).collect();
        (range, used)
    }

    pub(super) fn is_everything(&self) -> bool {
        self.terms.is_empty()
    }

    /// About how many runs of keys it is.
    pub(super) fn runs(&self) -> f64 {
        let count = |condition: &Condition| match condition {
            Condition::In(Expr::Constant(Datum::List(items))) => items.len() as f64,
            Condition::In(_) => 10.0,
            _ => 1.0,
        };
        self.equal.iter().map(count).product()
    }

    /// Whether the key's column at this place has the same value throughout.
    pub(super) fn is_fixed(&self, place: usize) -> bool {
        self.equal.get(place).is_some_and(Condition::fixes_one_value)
    }

    /// Whether each run is one whole key. A null makes an alternate key's longer.
    pub(crate) fn is_whole_key(&self, key: &Fields) -> bool {
        self.equal.len() == key.0.len()
            && !self.equal.iter().any(|it| matches!(it, Condition::IsNull))
    }
}
