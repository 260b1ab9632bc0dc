//! Turning ranges of values into ranges of bytes.

use std::cmp::Ordering;

use tamarack_query::Datum;
use tamarack_query::internal::Env;
use tamarack_txn::{Key, MAX_KEY_LEN, Result};

use crate::codec::{Field, Fields, nearest};
use crate::plan::{Condition, KeyRange};

/// The keys from `low` up to, but not including, `high`.
#[derive(Clone, Debug)]
pub(super) struct Span {
    pub(super) low: Key,
    /// `None` is above every key.
    pub(super) high: Option<Key>,
    /// Only `low` itself can be there.
    pub(super) is_one_key: bool,
}

/// The lowest key above all that begin with `prefix`.
#[inline]
pub(crate) fn past(prefix: &mut [u8]) -> Option<Key> {
    let last = prefix.iter().rposition(|&byte| byte != u8::MAX)?;
    prefix[last] += 1;
    let key = Key::from(&prefix[..=last]);
    prefix[last] -= 1;
    Some(key)
}

pub(super) struct SpanMaker<'a> {
    pub(super) key: &'a Fields,
    pub(super) env: Env<'a>,
    pub(super) prefix: &'a mut Vec<u8>,
    pub(super) spans: &'a mut Vec<Span>,
}

impl SpanMaker<'_> {
    /// Leaves them in order, and with no key in two.
    #[inline]
    pub(super) fn make(&mut self, ranges: &[KeyRange]) -> Result<()> {
        self.spans.clear();
        for range in ranges {
            self.prefix.clear();
            self.extend(range, 0)?;
        }
        if self.spans.len() > 1 {
            self.spans.sort_unstable_by(|left, right| left.low.cmp(&right.low));
            self.spans.dedup_by(|next, kept| {
                let overlaps = kept.high.as_ref().is_none_or(|high| next.low < *high);
                if overlaps {
                    kept.is_one_key &= next.is_one_key;
                    kept.high = kept
                        .high
                        .take()
                        .zip(next.high.take())
                        .map(|(ours, theirs)| ours.max(theirs));
                }
                overlaps
            });
        }
        Ok(())
    }

    /// The prefix has the first `done` columns.
    fn extend(&mut self, range: &KeyRange, done: usize) -> Result<()> {
        let Some(condition) = range.equal.get(done) else { return self.finish(range) };
        let (field, len, env) = (self.key.0[done].1, self.prefix.len(), self.env);
        let mut with = |value: &Datum| {
            self.prefix.truncate(len);
            field.put(self.prefix, value);
            self.extend(range, done + 1)
        };
        let (operand, is_list) = match condition {
            Condition::Compare(_, operand) => (operand.evaluate(env)?, false),
            Condition::In(operand) => (operand.evaluate(env)?, true),
            _ => return if field.is_nullable { with(&Datum::Null) } else { Ok(()) },
        };
        let values = match &*operand {
            Datum::List(items) if is_list => &items[..],
            one => std::slice::from_ref(one),
        };
        let near = values
            .iter()
            .filter(|value| !value.is_null())
            .map(|value| nearest(value, field.data_type));
        near.filter(|near| near.1.is_eq()).try_for_each(|near| with(&near.0))
    }

    fn finish(&mut self, range: &KeyRange) -> Result<()> {
        let is_one_key = range.is_whole_key(self.key);
        let mut span =
            Some(Span { low: self.prefix[..].into(), high: past(self.prefix), is_one_key });
        if !range.bounds.is_empty() {
            span = span
                .map(|span| self.narrow(span, self.key.0[range.equal.len()].1, &range.bounds))
                .transpose()?
                .flatten();
        }
        let can_hold_a_key = |span: &Span| {
            span.high.as_ref().is_none_or(|high| span.low < *high)
                && !(is_one_key && span.low.len() > MAX_KEY_LEN)
        };
        self.spans.extend(span.filter(can_hold_a_key));
        Ok(())
    }

    /// `None` if nothing is left.
    fn narrow(
        &mut self,
        mut span: Span,
        field: Field,
        bounds: &[Condition],
    ) -> Result<Option<Span>> {
        let (prefix, mut is_empty) = (&mut *self.prefix, false);
        let len = prefix.len();
        // Keeps the keys on one side of the prefix, and with them those that begin with it or not.
        let mut keep = |prefix: &mut Vec<u8>, side: Ordering, is_included: bool| {
            let edge = if side.is_gt() == is_included {
                Some(Key::from(&prefix[..]))
            } else {
                past(prefix)
            };
            match (side.is_gt(), edge) {
                (true, Some(edge)) => span.low = edge.max(std::mem::take(&mut span.low)),
                (true, None) => is_empty = true,
                (false, Some(edge)) => {
                    span.high = span.high.take().filter(|high| *high < edge).or(Some(edge))
                }
                (false, None) => {}
            }
        };
        if field.is_nullable {
            prefix.push(field.null_byte());
            keep(
                prefix,
                if field.null_byte() == 0 { Ordering::Greater } else { Ordering::Less },
                false,
            );
        }
        for bound in bounds {
            let (Condition::Compare(_, operand) | Condition::StartsWith(operand)) = bound else {
                continue;
            };
            let operand = operand.evaluate(self.env)?;
            if operand.is_null() {
                return Ok(None);
            }
            let (near, beyond) = nearest(&operand, field.data_type);
            prefix.truncate(len);
            field.put(prefix, &near);
            if let Condition::Compare(comparison, _) = bound {
                let is_above = comparison.holds(Ordering::Greater) != field.direction.is_descending;
                keep(
                    prefix,
                    if is_above { Ordering::Greater } else { Ordering::Less },
                    comparison.holds(beyond.reverse()),
                );
            } else {
                // Without its terminator, a text's bytes begin those of every longer one.
                prefix.pop();
                [Ordering::Greater, Ordering::Less]
                    .into_iter()
                    .for_each(|side| keep(prefix, side, true));
            }
        }
        Ok(Some(span).filter(|_| !is_empty))
    }
}
