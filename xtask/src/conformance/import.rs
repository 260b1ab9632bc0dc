//! Cases for `tamarack import` and `tamarack export`.

use std::fs;
use std::path::{self, PathBuf};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::{Fixture, expect_same};

/// The CSV files of a data set, each with its stem.
pub(super) fn files(fixture: &Fixture<'_>, folder: &str) -> Result<Vec<(String, String)>> {
    let folder = path::absolute(fixture.data.join(folder))?;
    let entries =
        fs::read_dir(&folder).with_context(|| format!("cannot list {}", folder.display()))?;
    let paths = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<PathBuf>>>()?;
    let named = |path: &PathBuf| Some((path.file_stem()?.to_str()?.into(), path.to_str()?.into()));
    let tables = paths.iter().filter(|path| path.extension().is_some_and(|it| it == "csv"));
    let tables: Vec<(String, String)> =
        tables.map(named).collect::<Option<_>>().context("a path is not text")?;
    ensure!(!tables.is_empty(), "{} has no CSV files", folder.display());
    Ok(tables)
}

/// A line for each row, as another parser reads it, with a space between a date and its time.
fn cells(text: &str) -> Result<String> {
    let mut reader = csv::ReaderBuilder::new().has_headers(false).from_reader(text.as_bytes());
    let lines =
        reader.records().map(|row| Ok(format!("{:?}\n", row?).replace("T00:00:00", " 00:00:00")));
    lines.collect()
}

pub(super) fn chinook(fixture: &Fixture<'_>) -> Result<()> {
    for (table, path) in files(fixture, "chinook")? {
        let expected = cells(&fs::read_to_string(&path)?)?;
        let key = if table == "PlaylistTrack" {
            "PlaylistId,TrackId".into()
        } else {
            format!("{table}Id")
        };
        let json = format!("{table}.jsonl");
        fixture.tamarack(&["import", "music", &path, "--key", &key])?;
        fixture.tamarack(&["export", "music", &table, &json])?;
        fixture.tamarack(&["import", "again", &json])?;
        for db in ["music", "again"] {
            let exported = fixture.tamarack(&["export", db, &table, "-", "--exact"])?;
            expect_same(&cells(&exported)?, &expected)
                .with_context(|| format!("{table} in {db}"))?;
        }
    }
    // Text would have come back unchanged too.
    let totals = "{; sum = sum(Total), year = max(year(InvoiceDate))}";
    let answer = fixture.tamarack(&["query", "music", "Invoice", totals, "--format", "jsonl"])?;
    expect_same(&answer, "{\"sum\":2328.60,\"year\":2025}\n")?;
    fixture.tamarack(&["verify", "music"]).map(drop)
}

pub(super) fn spectrum(fixture: &Fixture<'_>) -> Result<()> {
    for (table, path) in files(fixture, "csv-spectrum/csvs")? {
        fixture.tamarack(&["import", "cases", &path, "--text"])?;
        let lines = fixture.tamarack(&["export", "cases", &table, "-", "--format", "jsonl"])?;
        let rows = lines.lines().map(serde_json::from_str).collect::<Result<Vec<Value>, _>>()?;
        let expected: Vec<Value> =
            serde_json::from_str(&fixture.read(&format!("csv-spectrum/json/{table}.json"))?)?;
        ensure!(rows == expected, "{table} gives {rows:?}, but should give {expected:?}");
    }
    Ok(())
}
