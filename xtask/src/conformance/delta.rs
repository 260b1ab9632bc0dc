//! Cases for Delta Lake. Their binary has the feature `delta`.

use std::fs;
use std::path::{self, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::{Fixture, expect_same, import, run_ignored_test};
use crate::cargo::{output_of, root, target_folder};

const PYTHON_PACKAGES: [&str; 2] = ["deltalake==1.7.0", "pyarrow==26.0.1"];

/// The comparison is a test of the Delta crate, so that xtask need not build Arrow.
pub(super) fn tables(fixture: &Fixture<'_>) -> Result<()> {
    run_ignored_test(fixture, crate::delta::cargo_test("--test delta -- --ignored conformance::")?)
}

pub(super) fn commands(fixture: &Fixture<'_>) -> Result<()> {
    let folder = path::absolute(fixture.data.join("delta/tables"))?;
    for entry in
        fs::read_dir(&folder).with_context(|| format!("cannot list {}", folder.display()))?
    {
        let path = entry?.path();
        let name = path.file_name().and_then(|it| it.to_str()).context("a name is not text")?;
        let path = path.to_str().context("a path is not text")?;
        let rows = fixture.tamarack(&["delta", "scan", path, "--format", "jsonl"])?;
        let expected = fixture.read(&format!("delta/expected/{name}.jsonl"))?;
        ensure!(rows.lines().count() == expected.lines().count(), "{name} gives {rows}");
        fixture.tamarack(&["import", "lake", path])?;
        expect_same(
            &fixture.tamarack(&["query", "lake", name, "--format", "csv"])?,
            &fixture.tamarack(&["delta", "scan", path, "--format", "csv"])?,
        )
        .with_context(|| format!("{name}, once imported"))?;
    }
    fixture.tamarack(&["verify", "lake"]).map(drop)
}

pub(super) fn python_reads_chinook(fixture: &Fixture<'_>) -> Result<()> {
    let mut compare = Command::new(python()?);
    compare.arg(root().join("xtask/src/conformance/read_delta.py")).current_dir(fixture.scratch);
    for (table, path) in import::files(fixture, "chinook")? {
        fixture.tamarack(&["import", "music", &path])?;
        let export = ["export", "music", &table, &table, "--format", "delta"];
        if table == "Invoice" {
            for half in ["InvoiceId < 200", "InvoiceId >= 200"] {
                let more = ["--partition-by", "BillingCountry", "--append", "--query", half];
                fixture.tamarack(&[&export[..], &more].concat())?;
            }
        } else {
            fixture.tamarack(&export)?;
        }
        compare.args([table, path]);
    }
    output_of(&mut compare).map(drop)
}

/// An interpreter with the packages, in a virtual environment that is kept for the next run.
fn python() -> Result<PathBuf> {
    let home = path::absolute(target_folder().join("python"))?;
    let python = home.join(if cfg!(windows) { "Scripts/python.exe" } else { "bin/python" });
    let install =
        "-m pip install --quiet --disable-pip-version-check --no-compile --only-binary :all:";
    if output_of(Command::new(&python).args(["-m", "pip", "--version"])).is_err() {
        output_of(Command::new("python3").args(["-m", "venv", "--clear"]).arg(&home))
            .context("this case needs Python 3 with its venv module")?;
    }
    output_of(Command::new(&python).args(install.split(' ')).args(PYTHON_PACKAGES))
        .with_context(|| format!("cannot install {} with pip", PYTHON_PACKAGES.join(" and ")))?;
    Ok(python)
}
