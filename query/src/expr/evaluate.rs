//! Working out an expression's value.

use std::borrow::Cow;

use tamarack_base::Result;

use super::{Expr, calculate};
use crate::Datum;

/// What expressions read.
#[derive(Clone, Copy, Debug)]
pub struct Env<'a> {
    /// The row.
    pub slots: &'a [Datum],
    /// The caller's, and then those made from them.
    pub arguments: &'a [Datum],
}

impl Expr {
    /// Its value, which is not copied if it is a column, an argument or a constant.
    #[inline(always)]
    pub fn evaluate<'a>(&'a self, env: Env<'a>) -> Result<Cow<'a, Datum>> {
        Ok(match self {
            Self::Slot(slot) => Cow::Borrowed(&env.slots[*slot]),
            Self::Argument(place) => Cow::Borrowed(&env.arguments[*place]),
            Self::Constant(value) => Cow::Borrowed(value),
            _ => Cow::Owned(self.compute(env)?),
        })
    }

    fn compute(&self, env: Env<'_>) -> Result<Datum> {
        match self {
            Self::Arithmetic(operator, result, sides) => {
                calculate(*operator, *result, &*sides[0].evaluate(env)?, &*sides[1].evaluate(env)?)
            }
            Self::Call(function, result, arguments) => function.call(*result, arguments, env),
            Self::Custom(function, argument) => match &*argument.evaluate(env)? {
                Datum::Null => Ok(Datum::Null),
                value => function.0(value),
            },
            _ => Ok(self.test(env)?.map_or(Datum::Null, Datum::Bool)),
        }
    }

    /// Whether each of `terms` is true. It stops at the first that is not.
    #[inline]
    pub fn all_true(terms: &[Self], env: Env<'_>) -> Result<bool> {
        for term in terms {
            if term.test(env)? != Some(true) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The value of a boolean expression. `None` is null.
    pub(super) fn test(&self, env: Env<'_>) -> Result<Option<bool>> {
        Ok(match self {
            Self::Compare(comparison, sides) => {
                let (left, right) = (sides[0].evaluate(env)?, sides[1].evaluate(env)?);
                (!left.is_null() && !right.is_null()).then(|| comparison.holds(left.cmp(&right)))
            }
            Self::And(terms) => decide(terms, false, env)?,
            Self::Or(terms) => decide(terms, true, env)?,
            Self::Not(term) => term.test(env)?.map(|value| !value),
            Self::IsNull(operand) => Some(operand.evaluate(env)?.is_null()),
            Self::In(sides) => match (&*sides[0].evaluate(env)?, &*sides[1].evaluate(env)?) {
                (_, Datum::List(items)) if items.is_empty() => Some(false),
                (Datum::Null, _) => None,
                (value, Datum::List(items)) if items.binary_search(value).is_ok() => Some(true),
                (_, Datum::List(items)) if !items[items.len() - 1].is_null() => Some(false),
                _ => None,
            },
            _ => match *self.evaluate(env)? {
                Datum::Bool(value) => Some(value),
                _ => None,
            },
        })
    }
}

/// `decisive` as soon as a term is, else null if one is null, and else the opposite.
fn decide(terms: &[Expr], decisive: bool, env: Env<'_>) -> Result<Option<bool>> {
    let mut outcome = Some(!decisive);
    for term in terms {
        match term.test(env)? {
            Some(value) if value == decisive => return Ok(Some(decisive)),
            Some(_) => {}
            None => outcome = None,
        }
    }
    Ok(outcome)
}
