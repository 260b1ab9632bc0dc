//! Where results go: standard output, or a file that appears only when it is whole.

use std::fs::{self, File};
use std::io::{self, BufWriter, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::TempPath;

use super::Stdout;

pub(crate) struct Sink {
    target: Target,
    is_terminal: bool,
}

enum Target {
    Stdout(Stdout),
    /// With the temporary name that it has, unless it is a device or a pipe.
    File(BufWriter<File>, PathBuf, Option<TempPath>),
}

impl Sink {
    pub(crate) fn stdout() -> Self {
        Self { target: Target::Stdout(Stdout::new()), is_terminal: Stdout::is_terminal() }
    }

    /// `-` is standard output.
    pub(crate) fn create(path: &Path) -> Result<Self> {
        if path.as_os_str() == "-" {
            return Ok(Self::stdout());
        }
        ensure!(
            !is_part_of_a_database(path),
            "{} is a file of a database, and was left as it is",
            path.display()
        );
        let open = || -> io::Result<(File, PathBuf, Option<TempPath>)> {
            let old = fs::metadata(path).ok();
            if old.as_ref().is_some_and(|old| !old.is_file())
                || ["/dev/stdout", "/dev/stderr", "/dev/fd"].iter().any(|it| path.starts_with(it))
            {
                return Ok((File::options().append(true).open(path)?, path.into(), None));
            }
            // A link is followed, not replaced.
            let path = fs::canonicalize(path).unwrap_or(path.into());
            let folder = folder_of(&path);
            let made = tempfile::Builder::new()
                .prefix(".tamarack-")
                .make_in(folder, |it| File::create_new(it))?;
            let (file, temporary) = made.into_parts();
            old.map_or(Ok(()), |old| file.set_permissions(old.permissions()))?;
            Ok((file, path, Some(temporary)))
        };
        let (file, path, temporary) =
            open().with_context(|| format!("cannot create {}", path.display()))?;
        let is_terminal = file.is_terminal();
        Ok(Self {
            target: Target::File(BufWriter::with_capacity(64 << 10, file), path, temporary),
            is_terminal,
        })
    }

    pub(crate) fn is_terminal(&self) -> bool {
        self.is_terminal
    }

    pub(crate) fn finish(mut self) -> io::Result<()> {
        self.flush()?;
        let Target::File(file, path, Some(temporary)) = self.target else { return Ok(()) };
        file.get_ref()
            .sync_all()
            .and_then(|()| Ok(temporary.persist(&path)?))
            .and_then(|()| sync_folder(&path))
            .map_err(|it| name_file(&path, &it))
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.target {
            Target::Stdout(out) => out.write(bytes),
            Target::File(file, path, _) => file.write(bytes).map_err(|it| name_file(path, &it)),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match &mut self.target {
            Target::Stdout(out) => out.flush(),
            Target::File(file, path, _) => file.flush().map_err(|it| name_file(path, &it)),
        }
    }
}

fn name_file(path: &Path, cause: &io::Error) -> io::Error {
    io::Error::new(cause.kind(), format!("cannot write to {}: {cause}", path.display()))
}

/// Whether it begins as a data file, a stripe, a log or a lock file does.
fn is_part_of_a_database(path: &Path) -> bool {
    let mut start = [0; 8];
    let is_read =
        path.is_file() && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok();
    is_read && [b"TAMARACK", b"TMRK-STR", b"TMRK-LOG"].contains(&&start)
}

/// Makes a rename durable. Windows cannot open a folder, and has no need to.
fn sync_folder(path: &Path) -> io::Result<()> {
    if cfg!(windows) { Ok(()) } else { File::open(folder_of(path))?.sync_all() }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(".".as_ref())
}
