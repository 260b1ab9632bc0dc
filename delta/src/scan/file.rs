//! What the log says of one data file.

use std::collections::BTreeMap;
use std::path::PathBuf;

use delta_kernel::actions::deletion_vector::DeletionVectorDescriptor;
use serde::{Deserialize, Serialize};
use tamarack_base::{Error, ErrorKind, Result};
use url::Url;

use crate::errors::{guarded, invalid, unreadable};
use crate::storage::{engine, path_of};

/// A data file of a scan. It can be sent to another process with serde.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ScanFile {
    pub(super) table_root: String,
    pub(super) path: String,
    pub(super) partition_values: BTreeMap<String, Option<String>>,
    pub(super) size: u64,
    pub(super) modification_time: i64,
    pub(super) data_change: bool,
    pub(super) deletion_vector: Option<DeletionVector>,
    pub(super) tags: BTreeMap<String, Option<String>>,
    pub(super) rows: Option<u64>,
}

impl ScanFile {
    /// The URL of the table's folder.
    pub fn table_root(&self) -> &str {
        &self.table_root
    }

    /// Where it is, as the log has it: a URI that is usually relative to the table's folder.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// Where it is on this machine. It fails for a URI with a scheme other than `file`.
    pub fn local_path(&self) -> Result<PathBuf> {
        path_of(&Url::parse(&self.table_root).and_then(|it| it.join(&self.path)).map_err(invalid)?)
    }

    /// The value of each partition column as text, by the column's physical name.
    pub fn partition_values(&self) -> &BTreeMap<String, Option<String>> {
        &self.partition_values
    }

    /// Its size in bytes.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// When it was made, in milliseconds since 1970.
    pub fn modification_time(&self) -> i64 {
        self.modification_time
    }

    /// False if the commit that added it only moved rows that the table had already. Checkpoints
    /// may say false of any file.
    pub fn data_change(&self) -> bool {
        self.data_change
    }

    /// Which of its rows are deleted, if any are.
    pub fn deletion_vector(&self) -> Option<&DeletionVector> {
        self.deletion_vector.as_ref()
    }

    /// What its writer noted about it.
    pub fn tags(&self) -> &BTreeMap<String, Option<String>> {
        &self.tags
    }

    /// How many rows it has, deleted ones included, if the log has statistics for it.
    pub fn rows(&self) -> Option<u64> {
        self.rows
    }
}

/// Where to find which rows of a file are deleted.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct DeletionVector {
    pub(super) storage_type: String,
    pub(super) path_or_inline_dv: String,
    pub(super) offset: Option<i32>,
    pub(super) size_in_bytes: i32,
    pub(super) cardinality: i64,
}

impl DeletionVector {
    /// `u` for a file in the table's folder, `p` for a file at a URL, or `i` if it is in the log.
    pub fn storage_type(&self) -> &str {
        &self.storage_type
    }

    /// The file's encoded name, its URL, or the encoded vector.
    pub fn path_or_inline_dv(&self) -> &str {
        &self.path_or_inline_dv
    }

    /// Where in its file it begins.
    pub fn offset(&self) -> Option<i64> {
        self.offset.map(i64::from)
    }

    /// Its size before any encoding as text.
    pub fn size_in_bytes(&self) -> i64 {
        self.size_in_bytes.into()
    }

    /// How many rows it deletes.
    pub fn cardinality(&self) -> i64 {
        self.cardinality
    }

    /// The numbers of those rows, rising. `file` is the data file's name, for errors.
    pub(super) fn deleted_rows(&self, root: &Url, file: &str) -> Result<Vec<u64>> {
        let name = format!("the deletion vector of {file}");
        let located = guarded(|| {
            let descriptor = DeletionVectorDescriptor::try_new(
                self.storage_type.parse()?,
                &self.path_or_inline_dv,
                self.offset,
                self.size_in_bytes,
                self.cardinality,
            )?;
            Ok((descriptor.absolute_path(root)?, descriptor))
        });
        let (url, descriptor) = located.map_err(|error| unreadable(&name, error))?;
        if let Some(path) = url.as_ref().map(path_of).transpose()?.filter(|it| !it.exists()) {
            let message = format!("{name} is missing: there is no file {}", path.display());
            return Err(Error::new(ErrorKind::Corrupt, message));
        }
        let rows = guarded(|| descriptor.row_indexes(engine().storage_handler(), root))
            .map_err(|error| unreadable(&name, error))?;
        if i64::try_from(rows.len()) != Ok(self.cardinality) {
            let detail =
                format!("it has {} rows, but the log says {}", rows.len(), self.cardinality);
            return Err(Error::corrupt(name, detail));
        }
        Ok(rows)
    }
}
