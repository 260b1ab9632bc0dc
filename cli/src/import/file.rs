//! An input that can be read more than once.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use indicatif::ProgressBar;

use crate::progress;

/// The first bytes of files that are often taken for tables, and what to do with each.
const NOT_TEXT: [(&[u8], &str); 6] = [
    (b"PK\x03\x04", "a zip archive or a workbook; save the sheet as CSV"),
    (b"\xD0\xCF\x11\xE0", "a workbook; save the sheet as CSV"),
    (b"\x1F\x8B", "compressed with gzip; pipe it in through zcat"),
    (b"\x28\xB5\x2F\xFD", "compressed with zstd; pipe it in through zstdcat"),
    (b"SQLite format 3\0", "an SQLite database; export its tables as CSV"),
    (b"PAR1\x15", "a Parquet file; convert it to CSV or JSON"),
];

pub(crate) struct InputFile {
    /// For messages.
    pub(super) name: String,
    /// In lower case.
    pub(super) extension: String,
    file: File,
}

impl InputFile {
    /// `-` is standard input. What comes through a pipe is kept in a nameless file in `scratch`.
    pub(crate) fn open(path: &Path, scratch: &Path) -> Result<Self> {
        let name = if path.as_os_str() == "-" {
            "standard input".into()
        } else {
            path.display().to_string()
        };
        ensure!(!path.is_dir(), "{name} is a folder, and has no _delta_log as a Delta table would");
        let file = match path.as_os_str() == "-" {
            true => spool(io::stdin().lock(), scratch),
            false => match File::open(path).with_context(|| format!("cannot open {name}"))? {
                file if file.metadata()?.is_file() => Ok(file),
                pipe => spool(pipe, scratch),
            },
        };
        let file =
            file.with_context(|| format!("cannot keep a copy of {name} in {}", scratch.display()))?;
        let input = Self {
            name,
            extension: path.extension().unwrap_or_default().to_string_lossy().to_lowercase(),
            file,
        };
        let start = input.start(16)?;
        if let Some((_, what)) = NOT_TEXT.iter().find(|it| start.starts_with(it.0)) {
            bail!("{} is {what}", input.name);
        }
        Ok(input)
    }

    /// From the start. There can be one reader at a time, since they share a position.
    pub(super) fn reader(&self) -> Result<File> {
        let rewound = self.file.try_clone().and_then(|mut file| file.rewind().map(|()| file));
        rewound.with_context(|| format!("cannot read {}", self.name))
    }

    pub(super) fn start(&self, len: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.reader()?
            .take(len)
            .read_to_end(&mut bytes)
            .with_context(|| format!("cannot read {}", self.name))?;
        Ok(bytes)
    }

    pub(super) fn progress(&self, doing: &'static str) -> ProgressBar {
        progress::byte_progress(self.file.metadata().ok().map(|it| it.len())).with_prefix(doing)
    }
}

fn spool(pipe: impl Read, folder: &Path) -> io::Result<File> {
    let mut file = tempfile::tempfile_in(folder)?;
    io::copy(&mut progress::byte_progress(None).wrap_read(pipe), &mut file).map(|_| file)
}
