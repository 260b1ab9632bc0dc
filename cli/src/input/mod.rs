//! Reading files as people save them.

mod decoder;
mod lines;

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;

pub(crate) use decoder::{Decoder, Encoding, Undecodable};
pub(crate) use lines::Lines;

use crate::progress;

/// A file or standard input, with a progress bar that follows the reading.
struct Source {
    name: String,
    reader: Box<dyn Read>,
    progress: ProgressBar,
}

impl Source {
    /// Reads nothing yet. `-` is standard input.
    fn open(path: &Path) -> Result<Self> {
        if path.as_os_str() == "-" {
            let typed = io::stdin().is_terminal();
            let progress =
                if typed { ProgressBar::hidden() } else { progress::byte_progress(None) };
            return Ok(Self::new("standard input".into(), io::stdin().lock(), progress));
        }
        let name = path.display().to_string();
        ensure!(!path.is_dir(), "{name} is a folder, not a file");
        let file = File::open(path).with_context(|| format!("cannot open {name}"))?;
        let length = file.metadata().ok().filter(|it| it.is_file()).map(|it| it.len());
        Ok(Self::new(name, file, progress::byte_progress(length)))
    }

    fn new(name: String, reader: impl Read + 'static, progress: ProgressBar) -> Self {
        Self { name, reader: Box::new(progress.wrap_read(reader)), progress }
    }
}
