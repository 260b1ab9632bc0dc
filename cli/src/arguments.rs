//! The arguments that several commands share, and opening what they name.

use std::cell::OnceCell;
use std::ffi::OsString;
use std::fmt::{self, Display};
use std::fs::File;
use std::io::Read;
use std::ops::{Deref, RangeInclusive};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use bytesize::ByteSize;
use clap::Args;
use clap::builder::{OsStringValueParser, TypedValueParser, ValueParser, ValueParserFactory};
use tamarack::{Config, Database, ErrorKind, Index};

use crate::credentials::Credentials;
use crate::failure::WrongUsage;
use crate::output::{self, Sink};
use crate::quoting::excerpt;

const CACHE_SIZES: RangeInclusive<u64> = 64 << 10..=1 << 40;

/// The options of every command.
#[derive(Args)]
pub(crate) struct Settings {
    /// The most memory for cached pages, such as 32MiB [default: 256MiB]
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_cache_size)]
    #[arg(display_order = 100)]
    cache_size: Option<usize>,
    /// A file with the 32 bytes of the key of an encrypted database, or of one to be created
    #[arg(long, global = true, value_name = "FILE", display_order = 101)]
    key_file: Option<PathBuf>,
    /// The file may be a pipe, which can be read only once.
    #[arg(skip)]
    key: OnceCell<Key>,
    #[command(flatten)]
    pub(crate) credentials: Credentials,
}

type Key = [u8; 32];

impl Settings {
    /// Opens a file for results, unless that would replace the key.
    pub(crate) fn sink(&self, path: &Path) -> Result<Sink> {
        let real = |path: &Path| std::fs::canonicalize(path).ok();
        let is_key = real(path).is_some() && real(path) == self.key_file.as_deref().and_then(real);
        ensure!(!is_key, "{} is the key file, and was left as it is", path.display());
        Sink::create(path)
    }

    pub(crate) fn key(&self) -> Result<Option<Key>> {
        match (self.key.get(), &self.key_file) {
            (None, Some(path)) => read_key(path).map(|key| Some(*self.key.get_or_init(|| key))),
            (key, _) => Ok(key.copied()),
        }
    }
}

pub(crate) fn read_key(path: &Path) -> Result<Key> {
    let mut bytes = Vec::new();
    let read = File::open(path)
        .and_then(|file| file.take(size_of::<Key>() as u64 + 1).read_to_end(&mut bytes));
    read.with_context(|| format!("cannot read the key file {}", path.display()))?;
    let advice = "to make one, run: head -c 32 /dev/urandom > FILE";
    bytes.try_into().ok().with_context(|| {
        format!("the key file {} must have exactly 32 bytes; {advice}", path.display())
    })
}

fn parse_cache_size(text: &str) -> Result<usize, &'static str> {
    let bytes = text.parse().ok().map(|size: ByteSize| size.as_u64());
    bytes
        .filter(|bytes| CACHE_SIZES.contains(bytes))
        .and_then(|bytes| bytes.try_into().ok())
        .ok_or("give a size from 64KiB to 1TiB, such as 32MiB")
}

/// Where a database is.
#[derive(Args)]
pub(crate) struct Location {
    /// The database's path, where `shop` and `shop.db` are the same, or a server's tamarack://HOST:PORT
    #[arg(value_name = "DB", value_parser = Self::parser())]
    path: PathBuf,
}

fn parse_location(text: OsString) -> Result<PathBuf, &'static str> {
    if text.is_empty() || text == "-" {
        return Err("give the path of a database, such as data/shop");
    }
    Ok(text.into())
}

impl From<PathBuf> for Location {
    fn from(path: PathBuf) -> Self {
        Self { path }
    }
}

impl Location {
    pub(crate) fn parser() -> impl TypedValueParser<Value = PathBuf> {
        OsStringValueParser::new().try_map(parse_location)
    }

    /// Opens the database, which must exist, to read.
    pub(crate) fn open(&self, settings: &Settings) -> Result<Database> {
        self.open_with(settings, |config| config.read_only(true))
    }

    pub(crate) fn open_to_write(&self, settings: &Settings) -> Result<Database> {
        self.open_with(settings, |config| config.create(false))
    }

    /// The same, if there is one.
    pub(crate) fn find(&self, settings: &Settings) -> Result<Option<Database>> {
        (self.address().is_some() || self.file("db").exists())
            .then(|| self.open_to_write(settings))
            .transpose()
    }

    pub(crate) fn open_or_create(&self, settings: &Settings) -> Result<Database> {
        self.open_with(settings, |config| config)
    }

    fn open_with(&self, settings: &Settings, configure: fn(Config) -> Config) -> Result<Database> {
        let Some(address) = self.address() else {
            let explain = |error: tamarack::Error| match error.kind() {
                ErrorKind::InUse => {
                    anyhow!("{error}; if that is a server, give its tamarack:// address")
                }
                _ => error.into(),
            };
            return Database::open(configure(self.config(settings)?)).map_err(explain);
        };
        if settings.cache_size.is_some() || settings.key_file.is_some() {
            output::note(
                "note: the server has the cache and the key, so --cache-size and --key-file do nothing here",
            );
        }
        settings.credentials.connect(address)
    }

    /// If it is a server's.
    pub(crate) fn address(&self) -> Option<&str> {
        self.path.to_str().filter(|text| text.to_ascii_lowercase().starts_with("tamarack://"))
    }

    pub(crate) fn check_local(&self) -> Result<()> {
        ensure!(
            self.address().is_none(),
            WrongUsage(
                "this works on a database's files, so give its path, not a server's address"
            )
        );
        Ok(())
    }

    /// Whether there is any part of a database, if only a log whose pages are elsewhere.
    pub(crate) fn exists(&self) -> bool {
        let log = self.file("redo.");
        let (folder, log) = (
            log.parent().unwrap_or(&log).join("."),
            log.file_name().unwrap_or_default().as_encoded_bytes(),
        );
        let is_log = |name: OsString| name.as_encoded_bytes().starts_with(log);
        let has_log =
            folder.read_dir().is_ok_and(|files| files.flatten().any(|it| is_log(it.file_name())));
        has_log || ["db", "db.install"].iter().any(|ending| self.file(ending).exists())
    }

    /// The path of its file with that ending.
    pub(crate) fn file(&self, ending: &str) -> PathBuf {
        let is_data_file = self.path.extension().is_some_and(|it| it == "db");
        if is_data_file {
            self.path.with_extension(ending)
        } else {
            self.path.with_added_extension(ending)
        }
    }

    pub(crate) fn config(&self, settings: &Settings) -> Result<Config> {
        self.check_local()?;
        Ok(self.config_with(settings, settings.key()?))
    }

    pub(crate) fn config_with(&self, settings: &Settings, key: Option<Key>) -> Config {
        let config = key.into_iter().fold(Config::at(&self.path), Config::encrypt);
        settings.cache_size.into_iter().fold(config, Config::cache_size)
    }
}

impl Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.display().fmt(f)
    }
}

/// An index and its database.
#[derive(Args)]
pub(crate) struct IndexLocation {
    #[command(flatten)]
    db: Location,
    /// The index's name
    #[arg(value_name = "INDEX")]
    name: Bytes,
}

impl IndexLocation {
    /// Opens the database and the index, which must exist, to read.
    pub(crate) fn open(&self, settings: &Settings) -> Result<(Database, Index)> {
        self.find_in(self.db.open(settings)?)
    }

    pub(crate) fn open_to_write(&self, settings: &Settings) -> Result<(Database, Index)> {
        self.find_in(self.db.open_to_write(settings)?)
    }

    fn find_in(&self, db: Database) -> Result<(Database, Index)> {
        let index = db.find_index(&*self.name)?;
        Ok((db, index.with_context(|| format!("there is no {self}"))?))
    }

    pub(crate) fn open_or_create(&self, settings: &Settings) -> Result<(Database, Index)> {
        let db = self.db.open_or_create(settings)?;
        let index = db.open_index(&*self.name)?;
        Ok((db, index))
    }
}

impl Display for IndexLocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "index {} in {}", excerpt(&self.name), self.db)
    }
}

/// An argument taken as it is: its bytes on Unix, and UTF-8 on Windows.
#[derive(Clone)]
pub(crate) struct Bytes(Vec<u8>);

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl ValueParserFactory for Bytes {
    type Parser = ValueParser;

    fn value_parser() -> ValueParser {
        OsStringValueParser::new().map(|text| Self(text.into_encoded_bytes())).into()
    }
}
