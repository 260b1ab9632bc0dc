//! The real binary against real data sets. To add a case, write a function and list it in `CASES`.

mod import;
mod kv;
mod queries;

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};

type Case = fn(&Fixture<'_>) -> Result<()>;

const CASES: &[(&str, Case)] = &[
    ("kv: Chinook's tracks scan back in order", kv::tracks),
    ("import: Chinook comes back unchanged, as CSV and through JSON", import::chinook),
    ("import: csv-spectrum's files are read as it says", import::spectrum),
    ("queries: answers about Chinook are those of SQLite", queries::chinook),
];

/// Runs every case, and fails if any does.
pub(crate) fn run(data: &Path) -> Result<()> {
    ensure!(data.is_dir(), "there is no folder of data sets at {}", data.display());
    let binary = crate::cargo::build_cli()?;
    let mut failures = 0;
    for (name, case) in CASES {
        let scratch = tempfile::tempdir().context("cannot make a scratch folder")?;
        match case(&Fixture { binary: &binary, data, scratch: scratch.path() }) {
            Ok(()) => println!("ok      {name}"),
            Err(error) => {
                println!("FAILED  {name}: {error:#}");
                failures += 1;
            }
        }
    }
    ensure!(failures == 0, "{failures} of {} conformance cases failed", CASES.len());
    Ok(())
}

/// What a case works with.
struct Fixture<'a> {
    binary: &'a Path,
    data: &'a Path,
    /// An empty folder of the case's own, where the binary runs.
    scratch: &'a Path,
}

impl Fixture<'_> {
    /// The text of a file of the data sets.
    fn read(&self, name: &str) -> Result<String> {
        let path = self.data.join(name);
        fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))
    }

    /// Runs the binary, which must succeed, and returns its standard output.
    fn tamarack(&self, arguments: &[&str]) -> Result<String> {
        let output = Command::new(self.binary).current_dir(self.scratch).args(arguments).output();
        let output = output.with_context(|| format!("cannot start {}", self.binary.display()))?;
        let (shown, notes) = (arguments.join(" "), String::from_utf8_lossy(&output.stderr));
        ensure!(output.status.success(), "`tamarack {shown}` failed ({}): {notes}", output.status);
        String::from_utf8(output.stdout).with_context(|| format!("`tamarack {shown}` gave no text"))
    }
}

/// Fails with the first line that differs.
fn expect_same(actual: &str, expected: &str) -> Result<()> {
    let (mut actual, mut expected) = (actual.split_inclusive('\n'), expected.split_inclusive('\n'));
    let mut number = 1;
    loop {
        match (actual.next(), expected.next()) {
            (None, None) => return Ok(()),
            (got, wanted) if got == wanted => number += 1,
            (got, wanted) => bail!("line {number} is {got:?}, but should be {wanted:?}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_difference_fails_a_comparison() {
        expect_same("a\nb\n", "a\nb\n").unwrap();
        for (wrong, line) in [("a\n", 2), ("a\nb", 2), ("b\na\n", 1), ("a\nb\nc\n", 3), ("", 1)] {
            let error = expect_same(wrong, "a\nb\n").unwrap_err().to_string();
            assert!(error.starts_with(&format!("line {line} ")), "{wrong:?}: {error}");
        }
    }

    #[test]
    fn a_missing_folder_fails() {
        let dir = tempfile::tempdir().unwrap();
        let error = run(&dir.path().join("absent")).unwrap_err().to_string();
        assert!(error.contains("no folder") && error.contains("absent"), "{error}");
    }
}
