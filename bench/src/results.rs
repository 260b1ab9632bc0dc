//! The figures of all rounds, and the check that the engines agree.

use std::collections::HashMap;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use crate::digest::Digest;

/// One run of one workload.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub(crate) struct Sample {
    /// Thousands of operations a second, or for `space` a ratio.
    pub(crate) figure: f64,
    /// Of what was read, or read back after writing. Only the bare write has none.
    pub(crate) digest: Option<Digest>,
}

impl Sample {
    pub(crate) fn rate(operations: u64, seconds: f64, digest: Option<Digest>) -> Self {
        Self { figure: operations as f64 / seconds / 1e3, digest }
    }
}

/// Samples by the names of their entrant and workload.
#[derive(Debug, Default)]
pub(crate) struct Results {
    figures: HashMap<(&'static str, &'static str), Vec<f64>>,
    /// For each workload, the first digest and whose it was.
    digests: HashMap<&'static str, (&'static str, Digest)>,
}

impl Results {
    /// Fails if the digest differs from an earlier one for this workload.
    pub(crate) fn record(
        &mut self,
        entrant: &'static str,
        workload: &'static str,
        sample: Sample,
    ) -> Result<()> {
        if let Some(digest) = sample.digest {
            let (first, expected) = *self.digests.entry(workload).or_insert((entrant, digest));
            ensure!(
                digest == expected,
                "{workload}: {entrant} read different data from {first}: \
                 {digest:x?} against {expected:x?}"
            );
        }
        self.figures.entry((entrant, workload)).or_default().push(sample.figure);
        Ok(())
    }

    pub(crate) fn median(&self, entrant: &'static str, workload: &'static str) -> Option<f64> {
        let mut figures = self.figures.get(&(entrant, workload))?.clone();
        figures.sort_by(f64::total_cmp);
        Some(figures[(figures.len() - 1) / 2].midpoint(figures[figures.len() / 2]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_counts() {
        let mut results = Results::default();
        assert_eq!(results.median("a", "load"), None);
        for (figure, median) in [(90.0, 90.0), (2.0, 46.0), (4.0, 4.0), (1.0, 3.0)] {
            results.record("a", "load", Sample { figure, digest: None }).unwrap();
            assert_eq!(results.median("a", "load"), Some(median));
        }
    }
}
