//! The tasks that are a series of Cargo commands.

use std::env;
use std::ffi::OsString;

use anyhow::Result;

use crate::cargo::{cargo, root, run};

/// The benchmarks without the peers, which take long to build and need a C compiler.
const BENCH_ALONE: &str =
    "--locked --manifest-path bench/Cargo.toml --no-default-features --features tamarack";

const SOAK_SEEDS: &str = "50000";

pub(crate) fn test() -> Result<()> {
    run(&mut cargo("test --locked --workspace --no-fail-fast"))
}

/// The quick checks come first, so that a slip is reported early.
pub(crate) fn ci() -> Result<()> {
    run(&mut cargo("fmt --all --check"))?;
    run(&mut cargo("fmt --manifest-path bench/Cargo.toml --check"))?;
    // Without test targets, so that no crate leans on a feature that only tests turn on.
    run(&mut cargo("check --locked --workspace"))?;
    run(&mut cargo("clippy --locked --workspace --all-targets -- -D warnings"))?;
    run(&mut cargo(&format!("clippy {BENCH_ALONE} --all-targets -- -D warnings")))?;
    run(cargo("doc --locked --workspace --no-deps").env("RUSTDOCFLAGS", "-D warnings"))?;
    test()?;
    run(&mut cargo(&format!("test {BENCH_ALONE}")))
}

pub(crate) fn soak() -> Result<()> {
    run(cargo("test --locked --workspace --exclude xtask --release --no-fail-fast")
        .env("CARGO_PROFILE_RELEASE_DEBUG_ASSERTIONS", "true")
        .env("CARGO_PROFILE_RELEASE_OVERFLOW_CHECKS", "true")
        .env("TAMARACK_SOAK", "1")
        .env("TAMARACK_SEEDS", env::var_os("TAMARACK_SEEDS").unwrap_or(SOAK_SEEDS.into())))
}

pub(crate) fn bench(arguments: &[OsString]) -> Result<()> {
    let (rocksdb, passed_on): (Vec<_>, Vec<_>) =
        arguments.iter().partition(|&argument| argument == "--rocksdb");
    let mut command = cargo("run --locked --release --manifest-path");
    // A relative `--dir` means what it does where the user stands.
    command.arg(root().join("bench").join("Cargo.toml")).current_dir(env::current_dir()?);
    if !rocksdb.is_empty() {
        command.args(["--features", "rocksdb"]);
    }
    run(command.arg("--").args(passed_on))
}
