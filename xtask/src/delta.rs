//! Delta Lake, which is checked apart from the rest because Arrow takes so long to build.

use std::env::consts::EXE_SUFFIX;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::cargo::{build_binary, cargo, run, target_folder};

/// `cargo test` of Delta's targets. Every use has the same packages, features and profile, so that
/// nothing is built twice.
pub(crate) fn cargo_test(targets: &str) -> Result<Command> {
    let packages = "-p tamarack-delta -p tamarack-cli --features tamarack-cli/delta";
    let mut command = cargo(&format!("test --locked {packages} {targets}"));
    command
        .env("CARGO_TARGET_DIR", target_folder().join("delta"))
        .env("CARGO_PROFILE_DEV_OPT_LEVEL", "0")
        .env("CARGO_PROFILE_DEV_DEBUG", "false")
        // Clippy compiles our crates and lints them in one go. `cargo clippy` sets these same two
        // variables, but it would go through every dependency once more.
        .env("RUSTC_WORKSPACE_WRAPPER", clippy_driver()?)
        .env("CLIPPY_ARGS", "-Dwarnings");
    Ok(command)
}

fn clippy_driver() -> Result<PathBuf> {
    let mut rustc = Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into()));
    let output = rustc.args(["--print", "sysroot"]).output().context("cannot start rustc")?;
    let root = PathBuf::from(String::from_utf8_lossy(&output.stdout).trim());
    let driver = root.join("bin").join(format!("clippy-driver{EXE_SUFFIX}"));
    ensure!(driver.is_file(), "{} is missing; run `rustup component add clippy`", driver.display());
    Ok(driver)
}

/// Lints and tests the crate and the command line's Delta commands.
pub(crate) fn check() -> Result<()> {
    let tests = run(&mut cargo_test("--test delta --no-fail-fast")?);
    tests.and(run(&mut cargo_test("--doc")?))
}

/// Builds the `tamarack` binary with the feature, and returns its path.
pub(crate) fn build_cli() -> Result<PathBuf> {
    build_binary(cargo_test("--test delta --no-run")?)
}
