//! Guessing numbers of rows. No statistics are stored: a few leaves of each index are read.

use std::sync::Arc;

use tamarack_query::internal::{Comparison, Expr};
use tamarack_txn::Result;
use tamarack_txn::internal::{Reading, count_entries, sample};

use super::Planner;
use crate::stored::{Shape, Stored, Tree};

/// A plan is made again when a table has grown or shrunk by this factor.
const DRIFT: f64 = 4.0;
/// With fewer entries than this, an index says nothing of what it will hold.
const TELLING: f64 = 64.0;

/// What a plan took for granted about a table.
pub(crate) struct TableUse {
    pub(super) table: Arc<Stored>,
    pub(super) shape: Arc<Shape>,
    pub(super) revision: u64,
    pub(super) rows: f64,
}

impl TableUse {
    #[inline]
    pub(crate) fn is_current(&self, reading: &Reading<'_>, checks_size: bool) -> Result<bool> {
        if self.table.revision(reading)? != self.revision {
            return Ok(false);
        }
        let rows = if checks_size { count_entries(&self.shape.rows.index)? } else { self.rows };
        Ok((1.0 / DRIFT..DRIFT).contains(&((rows + 10.0) / (self.rows + 10.0))))
    }
}

/// The part of all rows that `terms` let through.
pub(super) fn share<'a>(terms: impl IntoIterator<Item = &'a Expr>) -> f64 {
    let share = |term: &Expr| match term {
        Expr::Compare(Comparison::Equal, _) | Expr::IsNull(_) => 0.1,
        Expr::Compare(Comparison::NotEqual, _) | Expr::Not(_) => 0.9,
        _ => 0.3,
    };
    terms.into_iter().map(share).product::<f64>().max(1e-4)
}

impl Planner<'_> {
    /// How many of `rows` entries share one value of the first `columns` columns of the key.
    pub(super) fn rows_per_value(&self, tree: &Tree, columns: usize, rows: f64) -> Result<f64> {
        if let Some(&known) = self.rows_per_value.borrow().get(&(tree.index.id(), columns)) {
            return Ok(known);
        }
        let (sample, mut last) = (sample(&tree.index)?, None::<Vec<u8>>);
        let (mut entries, mut values, mut changes_within) = (0.0, 0.0, 0.0);
        for leaf in &sample.leaves {
            for (slot, key) in leaf.iter().enumerate() {
                let mut rest = &key[..];
                tree.key.0[..columns]
                    .iter()
                    .try_for_each(|(_, field)| field.cut(&mut rest).map(drop))?;
                let value = &key[..key.len() - rest.len()];
                if last.as_deref() != Some(value) {
                    last = Some(value.to_vec());
                    values += 1.0;
                    changes_within += f64::from(slot > 0);
                }
                entries += 1.0;
            }
        }
        let estimate = match () {
            () if sample.entries < TELLING => rows.min(10.0 / columns as f64),
            () if changes_within > 0.0 => entries / changes_within,
            // A value fills whole leaves: at least those, and at most its share of the table.
            () => {
                (entries * rows / values).sqrt().max(if values == 1.0 { rows / 2.0 } else { 0.0 })
            }
        };
        let estimate = estimate.clamp(1.0, rows.max(1.0));
        self.rows_per_value.borrow_mut().insert((tree.index.id(), columns), estimate);
        Ok(estimate)
    }
}
