//! The arguments that several commands share, and opening what they name.

use std::ffi::OsString;
use std::fmt::{self, Display};
use std::ops::{Deref, RangeInclusive};
use std::path::PathBuf;

use anyhow::{Context, Result};
use bytesize::ByteSize;
use clap::Args;
use clap::builder::{OsStringValueParser, TypedValueParser, ValueParser, ValueParserFactory};
use tamarack::{Config, Database, Index};

use crate::quoting::excerpt;

const CACHE_SIZES: RangeInclusive<u64> = 64 << 10..=1 << 40;

/// The options of every command.
#[derive(Args)]
pub(crate) struct Settings {
    /// The most memory for cached pages, such as 32MiB [default: 256MiB]
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_cache_size)]
    #[arg(display_order = 100)]
    cache_size: Option<usize>,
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
    /// The database's path; `shop` and `shop.db` are the same
    #[arg(value_name = "DB", value_parser = OsStringValueParser::new().try_map(parse_location))]
    path: PathBuf,
}

fn parse_location(text: OsString) -> Result<PathBuf, &'static str> {
    if text.as_encoded_bytes().to_ascii_lowercase().starts_with(b"tamarack://") {
        return Err("this version cannot reach a server; give the path of a local database");
    }
    if text.is_empty() || text == "-" {
        return Err("give the path of a database, such as data/shop");
    }
    Ok(text.into())
}

impl Location {
    /// Opens the database, which must exist.
    pub(crate) fn open(&self, settings: &Settings) -> Result<Database> {
        Ok(Database::open(self.config(settings).create(false))?)
    }

    /// The same, if there is one.
    pub(crate) fn find(&self, settings: &Settings) -> Result<Option<Database>> {
        self.file("db").exists().then(|| self.open(settings)).transpose()
    }

    pub(crate) fn open_or_create(&self, settings: &Settings) -> Result<Database> {
        Ok(Database::open(self.config(settings))?)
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

    fn config(&self, settings: &Settings) -> Config {
        let config = Config::at(&self.path);
        match settings.cache_size {
            Some(bytes) => config.cache_size(bytes),
            None => config,
        }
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
    /// Opens the database and the index, which must exist.
    pub(crate) fn open(&self, settings: &Settings) -> Result<(Database, Index)> {
        let db = self.db.open(settings)?;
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
