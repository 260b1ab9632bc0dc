//! A Delta table as the planner of queries sees it.

use std::sync::OnceLock;

use tamarack_base::Result;
use tamarack_query::internal::Expr;
use tamarack_table::internal::{Foreign, ForeignRows};

use crate::DeltaTable;
use crate::scan::{Batches, Pruning, ScanFiles, ScanState, Values};

/// For a file without statistics.
const BYTES_PER_ROW: u64 = 50;

pub(crate) struct Relation {
    table: DeltaTable,
    rows: OnceLock<f64>,
}

impl Relation {
    pub(crate) fn new(table: DeltaTable) -> Self {
        Self { table, rows: OnceLock::new() }
    }
}

impl Foreign for Relation {
    fn describe(&self) -> String {
        format!("Delta table {} at version {}", self.table.schema().name(), self.table.version())
    }

    fn estimate_rows(&self) -> Result<f64> {
        if let Some(&rows) = self.rows.get() {
            return Ok(rows);
        }
        let state = ScanState::unfiltered(&self.table, Vec::new())?;
        let rows = ScanFiles::new(&self.table, &state, Pruning::Hints(Vec::new()))?
            .map(|file| file.map(|it| it.rows().unwrap_or(it.size() / BYTES_PER_ROW) as f64))
            .sum::<Result<f64>>()?;
        Ok(*self.rows.get_or_init(|| rows))
    }

    fn scan(&self, columns: &[usize], hints: Vec<Expr>) -> Result<ForeignRows> {
        let state = ScanState::unfiltered(&self.table, columns.to_vec())?;
        let files = ScanFiles::new(&self.table, &state, Pruning::Hints(hints))?;
        Ok(Box::new(Values::new(Batches::of_files(&state, files), state.schema())))
    }
}
