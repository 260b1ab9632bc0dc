//! The lines that `kv scan` prints and `kv load` reads: key, tab, value.

use std::borrow::Cow;
use std::io::{self, Write};

use anyhow::{Context, Result};

use crate::quoting::{excerpt, quote_if_needed, unquote};

pub(super) struct Line<'a> {
    pub(super) key: Cow<'a, [u8]>,
    pub(super) value: Cow<'a, [u8]>,
}

/// Whether it is an empty line, or a spreadsheet's empty row.
pub(super) fn is_blank(line: &[u8]) -> bool {
    consists_of(b' ', line) || consists_of(b'\t', line)
}

fn consists_of(wanted: u8, bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == wanted)
}

/// Whether it has a cell in double quotes, which a spreadsheet may have added.
pub(super) fn has_spreadsheet_quotes(line: &[u8]) -> bool {
    memchr::memchr(b'"', line).is_some()
        && line.split(|&byte| byte == b'\t').any(|cell| matches!(cell, [b'"', .., b'"']))
}

/// The first tab ends the key, and any others belong to the value.
pub(super) fn parse(line: &[u8]) -> Result<Line<'_>> {
    let tab = memchr::memchr(b'\t', line)
        .with_context(|| format!("there is no tab between key and value in {}", excerpt(line)))?;
    Ok(Line { key: unquote(&line[..tab])?, value: unquote(&line[tab + 1..])? })
}

pub(super) fn write(out: &mut impl Write, key: &[u8], value: &[u8]) -> io::Result<()> {
    let would_be_blank = key.is_empty() && consists_of(b'\t', value);
    let key = if would_be_blank { "$''".into() } else { quote_if_needed(key, &[]) };
    out.write_all(key.as_bytes())?;
    out.write_all(b"\t")?;
    out.write_all(quote_if_needed(value, &['\t']).as_bytes())?;
    out.write_all(b"\n")
}
