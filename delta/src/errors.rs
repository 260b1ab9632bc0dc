//! Turning the failures of the kernel, Arrow and Parquet into errors that name their cause.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};

use delta_kernel::actions::get_commit_schema;
use delta_kernel::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use delta_kernel::{FileMeta, KernelError, KernelResult};
use tamarack_base::{Error, ErrorKind, Result};
use url::Url;

use crate::storage::{LOG_FOLDER, engine};

/// Runs code that decodes files. Some damage makes Arrow and Parquet panic.
pub(crate) fn guarded<T>(work: impl FnOnce() -> KernelResult<T>) -> KernelResult<T> {
    panic::catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(KernelError::generic("it could not be decoded")))
}

/// `otherwise` is the kind for an error that tells none of its own.
pub(crate) fn from_kernel(error: impl Into<KernelError>, otherwise: ErrorKind) -> Error {
    match error.into() {
        KernelError::Backtraced { source, .. } => from_kernel(*source, otherwise),
        KernelError::IOError(cause) => cause.into(),
        KernelError::Unsupported(message) => Error::new(ErrorKind::Unsupported, message),
        KernelError::Generic(message) | KernelError::InternalError(message) => {
            Error::new(otherwise, message)
        }
        other => {
            let causes =
                std::iter::successors(Some(&other as &dyn std::error::Error), |it| it.source());
            let system = causes.filter_map(|it| it.downcast_ref::<io::Error>()?.raw_os_error());
            match system.last() {
                Some(code) => {
                    let kind = Error::from(io::Error::from_raw_os_error(code)).kind();
                    Error::new(kind, other.to_string())
                }
                None => Error::new(otherwise, other.to_string()),
            }
        }
    }
}

/// For `map_err`, where the caller's data or request is at fault.
pub(crate) fn invalid(error: impl Into<KernelError>) -> Error {
    from_kernel(error, ErrorKind::InvalidArgument)
}

/// A failure to read `file`.
pub(crate) fn unreadable(file: impl Display, error: impl Into<KernelError>) -> Error {
    match from_kernel(error, ErrorKind::Corrupt) {
        error if error.kind() == ErrorKind::Corrupt => Error::corrupt(file, error),
        error => error.context(format_args!("cannot read {file}")),
    }
}

/// Runs code that reads the log of the table in `folder`.
pub(crate) fn reading_log<T>(folder: &Path, work: impl FnOnce() -> KernelResult<T>) -> Result<T> {
    guarded(work).map_err(|error| {
        let error = unreadable(format_args!("the Delta table {}", folder.display()), error);
        // The kernel does not say which file it was reading.
        let damaged = (error.kind() == ErrorKind::Corrupt).then(|| find_damage(folder));
        damaged.flatten().unwrap_or(error)
    })
}

/// The newest file of the log that cannot be read.
fn find_damage(folder: &Path) -> Option<Error> {
    let log = folder.join(LOG_FOLDER);
    let listings = [log.join("_sidecars"), log].into_iter().flat_map(fs::read_dir);
    let mut files: Vec<PathBuf> = listings.flatten().flatten().map(|it| it.path()).collect();
    files.sort();
    files.iter().rev().find_map(|path| match path.extension()?.to_str()? {
        "json" => check_lines(path).and_then(|()| check_actions(path)).err(),
        "parquet" => check_checkpoint(path).err(),
        _ => None,
    })
}

fn check_lines(path: &Path) -> Result<()> {
    let failed = |cause| Error::io("read", path, cause);
    let lines = BufReader::new(File::open(path).map_err(failed)?).split(b'\n');
    for (place, line) in lines.enumerate() {
        let line = line.map_err(failed)?;
        let action = serde_json::from_slice::<serde_json::Map<_, _>>(&line);
        if action.is_err() && !line.trim_ascii().is_empty() {
            let detail = format_args!("line {} is not a whole JSON object", place + 1);
            return Err(Error::corrupt(path.display(), detail));
        }
    }
    Ok(())
}

fn check_actions(path: &Path) -> Result<()> {
    let Ok(location) = Url::from_file_path(path) else { return Ok(()) };
    let read = guarded(|| {
        let file = FileMeta::new(location, 0, fs::metadata(path)?.len());
        let json = engine().json_handler();
        let mut batches = json.read_json_files(&[file], get_commit_schema().clone(), None)?;
        batches.try_for_each(|batch| batch.map(drop))
    });
    read.map_err(|error| unreadable(path.display(), error))
}

fn check_checkpoint(path: &Path) -> Result<()> {
    let read = guarded(|| {
        let mut batches = ParquetRecordBatchReaderBuilder::try_new(File::open(path)?)?.build()?;
        Ok(batches.try_for_each(|batch| batch.map(drop))?)
    });
    read.map_err(|error| unreadable(path.display(), error))
}
