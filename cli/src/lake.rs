//! Delta Lake tables. A build without them has the same commands, which say how to get them.

use std::path::Path;

pub(crate) use imp::{export, open};
use tamarack::Table;

/// One version of a Delta table, in no database of the user's.
pub(crate) struct Lake {
    /// As the user wrote it.
    pub(crate) name: String,
    pub(crate) table: Table,
    /// Those whose text is the JSON of nested values.
    pub(crate) json_columns: Vec<String>,
}

/// Whether an input is for this module: a folder with a log, or a URL.
pub(crate) fn is_table(path: &Path) -> bool {
    path.as_os_str() != "-"
        && (path.join("_delta_log").is_dir()
            || !path.exists() && path.to_string_lossy().contains("://"))
}

#[cfg(feature = "delta")]
mod imp {
    use std::path::Path;

    use anyhow::Result;
    use tamarack::delta::{DeltaTable, Export};
    use tamarack::{Config, Database, Table};

    use super::Lake;

    pub(crate) fn open(path: &Path, version: Option<u64>) -> Result<Lake> {
        let delta = match version {
            Some(version) => DeltaTable::open_version(path, version)?,
            None => DeltaTable::open(path)?,
        };
        let names = delta.schema().columns().iter().map(|column| column.name());
        Ok(Lake {
            name: path.display().to_string(),
            json_columns: names.filter(|name| delta.is_json(name)).map(Into::into).collect(),
            table: delta.table(&Database::open(Config::in_memory())?)?,
        })
    }

    /// Returns the number of rows, and the version that has them.
    pub(crate) fn export(
        table: &Table,
        to: &Path,
        append: bool,
        partitions: &[String],
    ) -> Result<(u64, u64)> {
        let exported = Export::to(to).append(append).partition_by(partitions).write(table)?;
        Ok((exported.rows(), exported.version()))
    }
}

#[cfg(not(feature = "delta"))]
mod imp {
    use std::path::Path;

    use anyhow::{Result, bail};
    use tamarack::Table;

    use super::Lake;

    const ADVICE: &str = "this build of tamarack has no Delta Lake support; to get it, run \
        `cargo install --locked --path cli --features delta` in Tamarack's source folder";

    pub(crate) fn open(path: &Path, _: Option<u64>) -> Result<Lake> {
        bail!("cannot read {} as a Delta table: {ADVICE}", path.display())
    }

    pub(crate) fn export(_: &Table, _: &Path, _: bool, _: &[String]) -> Result<(u64, u64)> {
        bail!(ADVICE)
    }
}
