//! The tasks that are a series of Cargo commands.

use std::env;
use std::ffi::OsString;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;

use crate::cargo::{cargo, root, run};

/// The benchmarks without the peers, which take long to build and need a C compiler.
const BENCH_ALONE: &str =
    "--locked --manifest-path bench/Cargo.toml --no-default-features --features tamarack";

const SOAK_SEEDS: &str = "50000";
const SOAK_SCHEDULES: &str = "20000";

/// Cargo for the tests of interleavings. Their flag changes every crate's build, so they have a
/// target folder of their own.
fn cargo_with_shuttle(subcommand: &str) -> Command {
    let target = env::var_os("CARGO_TARGET_DIR").map_or(root().join("target"), PathBuf::from);
    let mut flags = env::var_os("RUSTFLAGS").unwrap_or_default();
    flags.push(" --cfg shuttle");
    let mut command = cargo(&format!("{subcommand} --locked -p tamarack-txn --test shuttle"));
    command.env("RUSTFLAGS", flags).arg("--target-dir").arg(target.join("shuttle"));
    command
}

pub(crate) fn test() -> Result<()> {
    let ordinary = run(&mut cargo("test --locked --workspace --no-fail-fast"));
    ordinary.and(crate::client::test(false)).and(shuttle(&[]))
}

pub(crate) fn shuttle(arguments: &[OsString]) -> Result<()> {
    run(cargo_with_shuttle("test").arg("--").args(arguments))
}

/// The quick checks come first, so that a slip is reported early.
pub(crate) fn ci() -> Result<()> {
    run(&mut cargo("fmt --all --check"))?;
    run(&mut cargo("fmt --manifest-path bench/Cargo.toml --check"))?;
    // Without test targets, so that no crate leans on a feature that only tests turn on.
    run(&mut cargo("check --locked --workspace"))?;
    run(&mut cargo("clippy --locked -p tamarack-blockfile --no-default-features -- -D warnings"))?;
    run(&mut cargo("clippy --locked -p tamarack-reader --no-default-features -- -D warnings"))?;
    run(&mut cargo("clippy --locked --workspace --all-targets --features async -- -D warnings"))?;
    run(cargo_with_shuttle("clippy").args(["--", "-D", "warnings"]))?;
    run(&mut cargo(&format!("clippy {BENCH_ALONE} --all-targets -- -D warnings")))?;
    run(cargo("doc --locked --workspace --no-deps --features async")
        .env("RUSTDOCFLAGS", "-D warnings"))?;
    test()?;
    run(&mut cargo(&format!("test {BENCH_ALONE}")))
}

pub(crate) fn soak() -> Result<()> {
    let given_or = |name, default: &str| (name, env::var_os(name).unwrap_or(default.into()));
    let at_full_size = |mut command: Command| {
        run(command
            .env("CARGO_PROFILE_RELEASE_DEBUG_ASSERTIONS", "true")
            .env("CARGO_PROFILE_RELEASE_OVERFLOW_CHECKS", "true")
            .env("TAMARACK_SOAK", "1")
            .envs([
                given_or("TAMARACK_SEEDS", SOAK_SEEDS),
                given_or("TAMARACK_SCHEDULES", SOAK_SCHEDULES),
            ]))
    };
    let tests = "test --locked --workspace --exclude xtask --release --no-fail-fast";
    let commands = [
        cargo(tests),
        cargo(&format!("{tests} --test memory -- --ignored")),
        cargo_with_shuttle("test --release"),
    ];
    // All of them run, even if one fails.
    commands.map(at_full_size).into_iter().collect::<Result<()>>().and(crate::client::test(true))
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
