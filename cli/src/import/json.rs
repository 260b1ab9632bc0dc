//! Reading objects from an array, or one after another. Numbers keep their digits, and what is
//! nested stays JSON text.

use std::collections::HashMap;
use std::fmt;

use anyhow::{Result, anyhow, bail, ensure};
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use tamarack::MAX_COLUMNS;

use super::row::{Mark, Reader, Row};
use super::text::Text;
use crate::quoting::excerpt;

pub(super) struct Json {
    text: Text,
    place: Place,
    columns: Columns,
}

#[derive(Default)]
struct Columns {
    names: Vec<String>,
    places: HashMap<String, usize>,
    /// The last row that had each.
    seen_in: Vec<u64>,
    rows: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Outside,
    /// After `[` or `,`.
    BeforeItem,
    AfterItem,
}

/// The members of an object, in order, with their keys and values as they are written.
struct Members<'a>(Vec<(&'a RawValue, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::with_capacity(16)))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

/// Whether a text begins as only JSON rows do.
pub(super) fn is_json(sample: &str) -> bool {
    let start: String = sample.chars().filter(|it| !it.is_whitespace()).take(3).collect();
    ["{\"", "{}", "[{\"", "[{}", "[]"].iter().any(|it| start.starts_with(it))
}

fn unescaped(string: &str) -> serde_json::Result<std::borrow::Cow<'_, str>> {
    if string.contains('\\') {
        serde_json::from_str::<String>(string).map(Into::into)
    } else {
        Ok(string[1..string.len() - 1].into())
    }
}

impl Json {
    pub(super) fn new(text: Text) -> Self {
        Self { text, place: Place::Outside, columns: Columns::default() }
    }

    /// Goes to the next object. Returns false at the end.
    fn find_object(&mut self) -> Result<bool> {
        loop {
            let line = self.text.line;
            self.place = match (self.text.peek()?, self.place) {
                (Some(b'{'), Place::Outside) => return Ok(true),
                (Some(b'{'), Place::BeforeItem) => {
                    self.place = Place::AfterItem;
                    return Ok(true);
                }
                (None, Place::Outside) => return Ok(false),
                (None, _) => bail!("line {line}: the file ends inside its array"),
                (Some(b' ' | b'\t' | b'\n' | b'\r'), place) => place,
                (Some(b'['), Place::Outside) | (Some(b','), Place::AfterItem) => Place::BeforeItem,
                (Some(b']'), Place::BeforeItem | Place::AfterItem) => Place::Outside,
                // Files that were joined keep their byte-order marks.
                (Some(0xEF), Place::Outside)
                    if self.text.rest().starts_with("\u{feff}".as_bytes()) =>
                {
                    self.text.pass(2);
                    Place::Outside
                }
                (Some(_), place) => {
                    let (rest, wanted) = (
                        self.text.rest(),
                        if place == Place::AfterItem {
                            "`,` or `]`"
                        } else {
                            "an object, which is a row,"
                        },
                    );
                    let found =
                        excerpt(rest.split(|it| b"\r\n".contains(it)).next().unwrap_or_default());
                    bail!("line {line}: expected {wanted} but found {found}");
                }
            };
            self.text.pass(1);
        }
    }

    fn malformed(&self, error: &serde_json::Error) -> anyhow::Error {
        let rest = self.text.rest();
        let line_start: usize = rest
            .split_inclusive(|&it| it == b'\n')
            .take(error.line().saturating_sub(1))
            .map(<[u8]>::len)
            .sum();
        let at = (line_start + error.column().saturating_sub(1)).min(rest.len());
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(&*message, |it| it.0);
        let near = excerpt(rest[at..].split(|it| b"\r\n".contains(it)).next().unwrap_or_default());
        anyhow!("line {}: this is not JSON: {cause}, at {near}", self.text.line_at(at))
    }
}

impl Columns {
    /// Objects mostly have their keys in one order, so `likely` is tried first.
    fn place(&mut self, name: &str, likely: usize) -> Result<usize> {
        let known = if self.names.get(likely).is_some_and(|it| it == name) {
            Some(likely)
        } else {
            self.places.get(name).copied()
        };
        let place = known.unwrap_or(self.names.len());
        if known.is_none() {
            ensure!(
                place < MAX_COLUMNS,
                "the objects have more than {MAX_COLUMNS} different keys, which is the most columns of a table"
            );
            self.names.push(name.into());
            self.places.insert(name.into(), place);
            self.seen_in.push(0);
        }
        ensure!(
            std::mem::replace(&mut self.seen_in[place], self.rows) != self.rows,
            "the object has the key {} twice",
            excerpt(name.as_bytes())
        );
        Ok(place)
    }

    fn fill(&mut self, members: Members<'_>, row: &mut Row) -> Result<()> {
        self.rows += 1;
        for (likely, (key, value)) in members.0.into_iter().enumerate() {
            let (column, value) = (self.place(&unescaped(key.get())?, likely)?, value.get());
            match value.as_bytes().first() {
                Some(b'n') => row.push(column, "", Mark::Bare),
                Some(b'"') => row.push(column, &unescaped(value)?, Mark::Quoted),
                Some(b'{' | b'[') => row.push(column, &compact(value), Mark::Quoted),
                _ => row.push(column, value, Mark::Bare),
            }
        }
        Ok(())
    }
}

/// Without the white space outside its strings, so that how a file is laid out changes no value.
fn compact(json: &str) -> String {
    let (mut is_in_string, mut is_escaped) = (false, false);
    let is_kept = |&character: &char| {
        is_in_string ^= character == '"' && !is_escaped;
        is_escaped = character == '\\' && !is_escaped;
        is_in_string || !character.is_ascii_whitespace()
    };
    json.chars().filter(is_kept).collect()
}

impl Reader for Json {
    fn next(&mut self, row: &mut Row) -> Result<bool> {
        if !self.find_object()? {
            return Ok(false);
        }
        row.clear(self.text.line);
        loop {
            let mut objects =
                serde_json::Deserializer::from_slice(self.text.rest()).into_iter::<Members<'_>>();
            match objects.next() {
                Some(Ok(members)) => {
                    self.columns
                        .fill(members, row)
                        .map_err(|error| error.context(format!("line {}", row.line)))?;
                    self.text.pass(objects.byte_offset());
                    return Ok(true);
                }
                // A number that the window cuts short is no error of the end, so its place tells.
                Some(Err(error))
                    if self.text.is_at_end
                        || !(error.is_eof() || is_at_edge(&error, self.text.rest())) =>
                {
                    return Err(self.malformed(&error));
                }
                _ => self.text.read_more()?,
            }
        }
    }

    fn columns(&self) -> &[String] {
        &self.columns.names
    }
}

fn is_at_edge(error: &serde_json::Error, text: &[u8]) -> bool {
    let mut lines = text.split(|&byte| byte == b'\n');
    error.line() >= lines.clone().count()
        && error.column() >= lines.next_back().map_or(0, <[u8]>::len)
}
