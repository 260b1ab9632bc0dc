//! Cases for `tamarack kv`.

use std::fs;

use anyhow::{Context, Result, ensure};

use super::{Fixture, expect_same};

/// Each track's id is a key, and the rest of its line the value.
pub(super) fn tracks(fixture: &Fixture<'_>) -> Result<()> {
    let csv = fixture.read("chinook/Track.csv")?;
    let entries: Option<Vec<_>> = csv.lines().skip(1).map(|line| line.split_once(',')).collect();
    let mut entries = entries.context("a line of Track.csv has no comma")?;
    ensure!(!entries.is_empty(), "Track.csv has no tracks");

    fs::write(fixture.scratch.join("tracks.tsv"), lines(&entries))?;
    fixture.tamarack(&["kv", "load", "music", "tracks", "tracks.tsv"])?;

    entries.sort_unstable();
    expect_same(&fixture.tamarack(&["kv", "scan", "music", "tracks"])?, &lines(&entries))?;
    fixture.tamarack(&["verify", "music"]).map(drop)
}

fn lines(entries: &[(&str, &str)]) -> String {
    entries.iter().flat_map(|&(key, value)| [key, "\t", value, "\n"]).collect()
}
