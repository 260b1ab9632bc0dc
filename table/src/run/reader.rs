//! Testing and decoding the entries of one index.
//!
//! An entry meets the cheapest work first: comparisons of its bytes with bytes that were encoded
//! once; then the other terms, for which just their columns are decoded; and only if it passes
//! those, the decoding of the other columns that are needed.

use std::ops::Range;

use tamarack_query::Datum;
use tamarack_query::internal::{Env, Expr, Slot};
use tamarack_txn::Result;

use super::byte_test::{ByteTest, head};
use crate::codec::{Decoded, Field};
use crate::plan::Condition;
use crate::stored::Tree;

/// Whether a field is in the value and not the key, and its place there.
type Place = (usize, usize);

/// The fields of the key and of the value, up to the last that has a use.
type Pass<T> = [Vec<(Field, Option<T>)>; 2];

pub(crate) struct Reader {
    conditions: Vec<(Field, Condition)>,
    /// With the places of each field's conditions.
    tested: Pass<Range<usize>>,
    before_terms: Pass<Slot>,
    other_terms: Vec<Expr>,
    after_terms: Pass<Slot>,
    /// All of them, for plans.
    pub(super) terms: Vec<Expr>,
}

fn find(tree: &Tree, column: usize, suits: fn(Field) -> bool) -> Option<Place> {
    let place_in = |half: usize| {
        [&tree.key, &tree.value][half].0.iter().position(|it| it.0 == column && suits(it.1))
    };
    (0..2).find_map(|half| Some((half, place_in(half)?)))
}

fn pass<T>(tree: &Tree, uses: impl IntoIterator<Item = (Place, T)>) -> Pass<T> {
    let mut pass: Pass<T> =
        [&tree.key, &tree.value].map(|fields| fields.0.iter().map(|it| (it.1, None)).collect());
    uses.into_iter().for_each(|((half, place), it)| pass[half][place].1 = Some(it));
    pass.iter_mut().for_each(|half| {
        half.truncate(half.iter().rposition(|it| it.1.is_some()).map_or(0, |last| last + 1))
    });
    pass
}

impl Reader {
    /// Whether an entry gives that column's value.
    pub(crate) fn has(tree: &Tree, column: usize) -> bool {
        find(tree, column, Field::is_exact).is_some()
    }

    /// Whether that column's bytes can be tested.
    pub(crate) fn can_test(tree: &Tree, column: usize) -> bool {
        find(tree, column, Field::has_ordered_payload).is_some()
    }

    /// The tree must have every column that is `needed` or that `terms` read. Its table's columns
    /// have the slots `own`.
    pub(crate) fn new(
        tree: &Tree,
        own: &Range<Slot>,
        terms: Vec<(&Expr, Option<(usize, Condition)>)>,
        needed: &[Slot],
    ) -> Self {
        let of_filter =
            terms.iter().filter(|it| !matches!(it.1, Some((_, Condition::AmongBest(_)))));
        let all = of_filter.map(|it| it.0.clone()).collect();
        let (mut simple, mut other_terms) = (Vec::new(), Vec::new());
        for (term, condition) in terms {
            let on_bytes =
                condition.filter(|it| !matches!(it.1, Condition::In(_) | Condition::StartsWith(_)));
            match on_bytes
                .and_then(|it| Some((find(tree, it.0, Field::has_ordered_payload)?, it.1)))
            {
                Some(placed) => simple.push(placed),
                None => other_terms.push(term.clone()),
            }
        }
        simple.sort_by_key(|it| it.0);
        let with_place = |place: Place| {
            simple.partition_point(|it| it.0 < place)..simple.partition_point(|it| it.0 <= place)
        };
        let tested = pass(tree, simple.iter().map(|it| (it.0, with_place(it.0))));
        let conditions =
            simple.into_iter().map(|((half, place), it)| (tested[half][place].0, it)).collect();

        let is_read = |slot: &Slot| other_terms.iter().any(|term| term.reads(|read| read == *slot));
        let placed = |slot: Slot| Some((find(tree, slot - own.start, Field::is_exact)?, slot));
        let before_terms = pass(tree, own.clone().filter(is_read).filter_map(placed));
        let after_terms =
            pass(tree, needed.iter().copied().filter(|slot| !is_read(slot)).filter_map(placed));
        Self { conditions, tested, before_terms, other_terms, after_terms, terms: all }
    }

    /// Encodes the operands of its conditions.
    #[inline]
    pub(crate) fn prepare(&self, env: Env<'_>, tests: &mut Vec<ByteTest>) -> Result<()> {
        tests.resize_with(self.conditions.len(), ByteTest::default);
        let mut tests = self.conditions.iter().zip(tests);
        tests.try_for_each(|((field, condition), test)| test.prepare(*field, condition, env))
    }

    /// See [`Operator::cut_off`](super::Operator::cut_off).
    pub(super) fn cut_off(&self, worst: &Datum, tests: &mut [ByteTest]) -> Result<()> {
        self.conditions.iter().zip(tests).try_for_each(|((field, condition), test)| match condition
        {
            Condition::AmongBest(direction) => test.cut_off(*field, *direction, worst),
            _ => Ok(()),
        })
    }

    /// False only if an entry with this value cannot pass.
    #[inline(always)]
    pub(super) fn may_pass(&self, value: &[u8], tests: &[ByteTest]) -> bool {
        passes(&self.tested[1], value, tests).unwrap_or(true)
    }

    /// Returns whether the entry passes. If it does, the needed slots have its columns.
    #[inline(always)]
    pub(crate) fn read(
        &self,
        entry: [&[u8]; 2],
        tests: &[ByteTest],
        (slots, arguments): (&mut [Datum], &[Datum]),
        damaged: impl Fn(tamarack_blockfile::codec::DecodeError) -> tamarack_txn::Error,
    ) -> Result<bool> {
        for (fields, bytes) in self.tested.iter().zip(entry) {
            if !passes(fields, bytes, tests).map_err(&damaged)? {
                return Ok(false);
            }
        }
        if !self.other_terms.is_empty() {
            decode(&self.before_terms, entry, slots).map_err(&damaged)?;
            if !Expr::all_true(&self.other_terms, Env { slots, arguments })? {
                return Ok(false);
            }
        }
        decode(&self.after_terms, entry, slots).map_err(damaged).map(|()| true)
    }
}

#[inline(always)]
fn passes(
    fields: &[(Field, Option<Range<usize>>)],
    mut bytes: &[u8],
    tests: &[ByteTest],
) -> Decoded<bool> {
    for (field, places) in fields {
        let before = bytes;
        let payload = field.cut(&mut bytes)?;
        let Some(places) = places else { continue };
        let payload = payload.map(|payload| match field.is_negative_zero(payload) {
            true => (field.comparable(payload), head(field.comparable(payload), 8)),
            false => (
                payload,
                head(&before[before.len() - bytes.len() - payload.len()..], payload.len()),
            ),
        });
        for test in &tests[places.clone()] {
            if !payload.map_or(test.passes_null, |(payload, head)| test.passes(payload, head)) {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

#[inline(always)]
fn decode(pass: &Pass<Slot>, entry: [&[u8]; 2], slots: &mut [Datum]) -> Decoded {
    for (fields, mut bytes) in pass.iter().zip(entry) {
        for &(field, slot) in fields {
            match slot {
                Some(slot) => field.take(&mut bytes, &mut slots[slot])?,
                None => _ = field.cut(&mut bytes)?,
            }
        }
    }
    Ok(())
}
