use crate::limits::{MAX_FAN, check_setting};
use crate::{Collation, Result, WriteOptions};

/// How a [`Folder`](crate::Folder) is compacted. The default makes one file and keeps every row.
#[derive(Clone, Debug)]
#[must_use]
pub struct CompactOptions {
    pub(super) target_files: usize,
    pub(super) fan_in: usize,
    pub(super) collation: Collation,
    pub(super) output: WriteOptions,
}

impl Default for CompactOptions {
    fn default() -> Self {
        let output = WriteOptions::default();
        Self { target_files: 1, fan_in: 64, collation: Collation::KeepAll, output }
    }
}

impl CompactOptions {
    /// How many files may be left.
    #[doc(alias = "targetNumFiles")]
    pub fn target_files(self, count: usize) -> Self {
        Self { target_files: count, ..self }
    }

    /// The most files that are open and merged at once: 64 by default, and at least 2.
    pub fn fan_in(self, count: usize) -> Self {
        Self { fan_in: count, ..self }
    }

    /// Which rows a merge keeps.
    ///
    /// [`PruneAll`](Collation::PruneAll) drops deletes only in a merge of all the files, since any
    /// other may hold what they hide. Use it only if no older row of a deleted key is still to come.
    #[doc(alias = "prune")]
    pub fn collation(self, collation: Collation) -> Self {
        Self { collation, ..self }
    }

    /// How the merged files are written.
    pub fn output(self, options: WriteOptions) -> Self {
        Self { output: options, ..self }
    }

    pub(super) fn validate(&self) -> Result<()> {
        check_setting("target_files", self.target_files, 1..=usize::MAX)?;
        check_setting("fan_in", self.fan_in, 2..=MAX_FAN)?;
        self.output.validate()
    }
}
