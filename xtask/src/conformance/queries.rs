//! Queries against SQLite. They are a test of the table crate, so that xtask builds neither.

use std::path;

use anyhow::{Context, Result, ensure};

use super::Fixture;
use crate::cargo::cargo;

pub(super) fn chinook(fixture: &Fixture<'_>) -> Result<()> {
    let output = cargo("test --locked -p tamarack-table --test oracle -- --ignored chinook::")
        .env("TAMARACK_DATA", path::absolute(fixture.data)?)
        .stderr(std::process::Stdio::inherit())
        .output()
        .context("cannot start Cargo")?;
    let report = String::from_utf8_lossy(&output.stdout);
    // Cargo also succeeds when no test has that name.
    ensure!(output.status.success() && report.contains(" 1 passed"), "{report}");
    Ok(())
}
