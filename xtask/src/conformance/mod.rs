//! The real binary against real data sets. To add a case, write a function and list it in `CASES`.

mod delta;
mod import;
mod kv;
mod queries;

use std::fs;
use std::path::{self, Path};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};

type Case = fn(&Fixture<'_>) -> Result<()>;

const CASES: &[(&str, Case)] = &[
    ("kv: Chinook's tracks scan back in order", kv::tracks),
    ("import: Chinook comes back unchanged, as CSV and through JSON", import::chinook),
    ("import: csv-spectrum's files are read as it says", import::spectrum),
    ("queries: answers about Chinook are those of SQLite", queries::chinook),
];

/// Their binary has the feature `delta`.
const DELTA_CASES: &[(&str, Case)] = &[
    ("delta: every table and version has its rows, whole and file by file", delta::tables),
    ("delta: the commands scan and import every table", delta::commands),
    ("delta: Python's deltalake reads Chinook's exports", delta::python_reads_chinook),
];

/// Runs every case whose name begins with `only`, and fails if any does.
pub(crate) fn run(data: &Path, only: &str) -> Result<()> {
    ensure!(data.is_dir(), "there is no folder of data sets at {}", data.display());
    let (mut failures, mut count) = (0, 0);
    let builds = [crate::cargo::build_cli, crate::delta::build_cli];
    for (cases, build) in [CASES, DELTA_CASES].into_iter().zip(builds) {
        let cases: Vec<_> = cases.iter().filter(|case| case.0.starts_with(only)).collect();
        if cases.is_empty() {
            continue;
        }
        let binary = build()?;
        count += cases.len();
        for (name, case) in cases {
            let scratch = tempfile::tempdir().context("cannot make a scratch folder")?;
            match case(&Fixture { binary: &binary, data, scratch: scratch.path() }) {
                Ok(()) => println!("ok      {name}"),
                Err(error) => {
                    println!("FAILED  {name}: {error:#}");
                    failures += 1;
                }
            }
        }
    }
    ensure!(count > 0, "no case's name begins with {only:?}");
    ensure!(failures == 0, "{failures} of {count} conformance cases failed");
    Ok(())
}

/// Runs a `cargo test` that picks one test, and tells it where the data sets are.
fn run_ignored_test(fixture: &Fixture<'_>, mut command: Command) -> Result<()> {
    let output = command
        .env("TAMARACK_DATA", path::absolute(fixture.data)?)
        .stderr(Stdio::inherit())
        .output()
        .context("cannot start Cargo")?;
    let report = String::from_utf8_lossy(&output.stdout);
    // Cargo also succeeds when no test has that name.
    ensure!(output.status.success() && report.contains(" 1 passed"), "{report}");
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
        let error = run(&dir.path().join("absent"), "").unwrap_err().to_string();
        assert!(error.contains("no folder") && error.contains("absent"), "{error}");
    }
}
