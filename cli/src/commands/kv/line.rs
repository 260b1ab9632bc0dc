//! The lines that `kv scan` prints and `kv load` reads: key, tab, value.

use std::borrow::Cow;
use std::io::{self, Write};

use anyhow::{Context, Result};

use crate::quoting::{excerpt, quote_if_needed, unquote};

pub(super) struct Line<'a> {
    pub(super) key: Cow<'a, [u8]>,
    pub(super) value: Cow<'a, [u8]>,
}

/// The first tab ends the key, and any others belong to the value.
pub(super) fn parse(line: &[u8]) -> Result<Line<'_>> {
    let tab = memchr::memchr(b'\t', line)
        .with_context(|| format!("there is no tab between key and value in {}", excerpt(line)))?;
    Ok(Line { key: unquote(&line[..tab])?, value: unquote(&line[tab + 1..])? })
}

pub(super) fn write(out: &mut impl Write, key: &[u8], value: &[u8]) -> io::Result<()> {
    out.write_all(quote_if_needed(key, &[]).as_bytes())?;
    out.write_all(b"\t")?;
    out.write_all(quote_if_needed(value, &['\t']).as_bytes())?;
    out.write_all(b"\n")
}
