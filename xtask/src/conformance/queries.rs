//! Queries against SQLite. They are a test of the table crate, so that xtask builds neither.

use anyhow::Result;

use super::{Fixture, run_ignored_test};
use crate::cargo::{WORKSPACE, cargo};

pub(super) fn chinook(fixture: &Fixture<'_>) -> Result<()> {
    let test = cargo(&format!("test --locked {WORKSPACE} --test oracle -- --ignored chinook::"));
    run_ignored_test(fixture, test)
}
