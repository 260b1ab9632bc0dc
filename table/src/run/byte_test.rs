//! Testing one field without decoding it.

use std::cmp::Ordering::{self, Equal, Greater, Less};

use tamarack_query::Datum;
use tamarack_query::internal::{Comparison, Direction, Env};
use tamarack_txn::Result;

use crate::codec::{Field, nearest};
use crate::plan::Condition;

/// A condition with its operand encoded.
#[derive(Clone, Default)]
pub(crate) struct ByteTest {
    payload: Vec<u8>,
    head: u64,
    /// Whether a payload passes that is less, equal or greater.
    passes: [bool; 3],
    pub(super) passes_null: bool,
}

/// The first eight of the `len` bytes that `bytes` begins with, as a number that sorts as they do.
#[inline(always)]
pub(super) fn head(bytes: &[u8], len: usize) -> u64 {
    let word = match bytes.first_chunk() {
        Some(word) => u64::from_be_bytes(*word),
        None => bytes.iter().rev().fold(0, |word, &byte| word >> 8 | u64::from(byte) << 56),
    };
    word & !u64::MAX.unbounded_shr(8 * len.min(8) as u32)
}

impl ByteTest {
    pub(super) fn prepare(
        &mut self,
        field: Field,
        condition: &Condition,
        env: Env<'_>,
    ) -> Result<()> {
        self.passes = [matches!(condition, Condition::IsNotNull | Condition::AmongBest(_)); 3];
        self.passes_null = matches!(condition, Condition::IsNull | Condition::AmongBest(_));
        let Condition::Compare(comparison, operand) = condition else { return Ok(()) };
        self.compare_with(field, *comparison, &*operand.evaluate(env)?)
    }

    /// Lets through only what sorts before `worst` in that direction, or ties with it.
    pub(super) fn cut_off(
        &mut self,
        field: Field,
        direction: Direction,
        worst: &Datum,
    ) -> Result<()> {
        let are_nulls_first = direction.is_null_low != direction.is_descending;
        self.passes_null = are_nulls_first || worst.is_null();
        self.passes = [!are_nulls_first; 3];
        let comparison = if direction.is_descending {
            Comparison::GreaterOrEqual
        } else {
            Comparison::LessOrEqual
        };
        self.compare_with(field, comparison, worst)
    }

    /// A null changes nothing.
    fn compare_with(
        &mut self,
        field: Field,
        comparison: Comparison,
        operand: &Datum,
    ) -> Result<()> {
        if operand.is_null() {
            return Ok(());
        }
        let ((near, beyond), mut encoded) = (nearest(operand, field.data_type), Vec::new());
        field.put(&mut encoded, &near);
        self.payload = field.comparable(field.cut(&mut &encoded[..])?.unwrap_or_default()).to_vec();
        self.head = head(&self.payload, self.payload.len());
        let in_values =
            |order: Ordering| if field.direction.is_descending { order.reverse() } else { order };
        self.passes = [Less, Equal, Greater]
            .map(|order| comparison.holds(in_values(order).then(beyond.reverse())));
        Ok(())
    }

    /// Most payloads differ in their heads, which compare with no branch on their bytes or lengths.
    #[inline(always)]
    pub(super) fn passes(&self, payload: &[u8], head: u64) -> bool {
        let order = match head.cmp(&self.head) {
            Equal if payload.len().min(self.payload.len()) <= 8 => {
                payload.len().cmp(&self.payload.len())
            }
            Equal => payload.cmp(&self.payload),
            order => order,
        };
        self.passes[(order as i8 + 1) as usize]
    }
}
