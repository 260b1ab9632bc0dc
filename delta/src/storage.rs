//! Where tables are, and the engine that reads and writes their logs.

use std::num::NonZero;
use std::path::{self, Path, PathBuf};
use std::sync::{Arc, LazyLock};

use delta_kernel::Engine;
use delta_kernel::object_store::local::LocalFileSystem;
use delta_kernel_default_engine::DefaultEngine;
use tamarack_base::{Error, ErrorKind, Result};
use url::Url;

pub(crate) const LOG_FOLDER: &str = "_delta_log";
/// The engine's default of 1000 would use up a process's file handles.
const OPEN_LOG_FILES: NonZero<usize> = NonZero::new(8).expect("it is not zero");

/// It has one thread, which all tables share. Data files do not go through it.
pub(crate) fn engine() -> &'static dyn Engine {
    static ENGINE: LazyLock<Box<dyn Engine>> = LazyLock::new(|| {
        let store = Arc::new(LocalFileSystem::new().with_fsync(true));
        Box::new(DefaultEngine::builder(store).with_buffer_size(OPEN_LOG_FILES).build())
    });
    &**ENGINE
}

/// The absolute path for what a user gave: a path or a `file://` URL.
pub(crate) fn folder_of(location: &Path) -> Result<PathBuf> {
    let url = location.to_str().filter(|text| text.contains("://")).map(Url::parse);
    match url {
        Some(Ok(url)) => path_of(&url),
        _ => path::absolute(location).map_err(|cause| Error::io("find", location, cause)),
    }
}

/// Refuses a URL that is not of this machine's files.
pub(crate) fn path_of(url: &Url) -> Result<PathBuf> {
    if url.scheme() != "file" {
        let message = format!(
            "the scheme {:?} is not supported: a Delta table and its files must be at local paths or file:// URLs",
            url.scheme()
        );
        return Err(Error::new(ErrorKind::Unsupported, message));
    }
    let message = || format!("{url} is not a path on this machine; write file:///PATH");
    url.to_file_path().map_err(|()| Error::new(ErrorKind::InvalidArgument, message()))
}

/// The URL of a folder that exists.
pub(crate) fn url_of(folder: &Path) -> Result<Url> {
    let real = folder.canonicalize().map_err(|cause| Error::io("find", folder, cause))?;
    let url = real.to_str().and_then(|text| Url::from_directory_path(text).ok());
    let message = || format!("the path {} cannot be written as a URL", real.display());
    url.ok_or_else(|| Error::new(ErrorKind::InvalidArgument, message()))
}

/// The file of one version's entry in the log.
pub(crate) fn log_entry(folder: &Path, version: u64) -> PathBuf {
    folder.join(LOG_FOLDER).join(format!("{version:020}.json"))
}
