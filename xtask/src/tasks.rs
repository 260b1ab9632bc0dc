//! The tasks that are a series of Cargo commands.

use std::env;
use std::ffi::OsString;
use std::process::Command;

use anyhow::Result;

use crate::cargo::{WORKSPACE, cargo, root, run, target_folder};

/// The benchmarks without the peers, which take long to build and need a C compiler.
const BENCH_ALONE: &str =
    "--locked --manifest-path bench/Cargo.toml --no-default-features --features remote";

const FUZZ_LINTS: &str = "--locked --manifest-path fuzz/Cargo.toml --no-default-features";

const SOAK_SEEDS: &str = "50000";
const SOAK_SCHEDULES: &str = "20000";

/// Cargo for the tests of interleavings. Their flag changes every crate's build, so they have a
/// target folder of their own.
fn cargo_with_shuttle(subcommand: &str) -> Command {
    let mut flags = env::var_os("RUSTFLAGS").unwrap_or_default();
    flags.push(" --cfg tamarack_shuttle");
    let mut command = cargo(&format!("{subcommand} --locked -p tamarack-txn --test shuttle"));
    command.env("RUSTFLAGS", flags).arg("--target-dir").arg(target_folder().join("shuttle"));
    command
}

pub(crate) fn test() -> Result<()> {
    let ordinary = run(&mut cargo(&format!("test --locked {WORKSPACE} --no-fail-fast")));
    ordinary.and(crate::client::test(false)).and(shuttle(&[]))
}

pub(crate) fn shuttle(arguments: &[OsString]) -> Result<()> {
    run(cargo_with_shuttle("test").arg("--").args(arguments))
}

/// The quick checks come first, so that a slip is reported early.
pub(crate) fn ci() -> Result<()> {
    run(&mut cargo("fmt --all --check"))?;
    run(&mut cargo("fmt --manifest-path bench/Cargo.toml --check"))?;
    run(&mut cargo("fmt --manifest-path fuzz/Cargo.toml --check"))?;
    // Without test targets, so that no crate leans on a feature that only tests turn on.
    run(&mut cargo(&format!("check --locked {WORKSPACE}")))?;
    run(&mut cargo("clippy --locked -p tamarack-blockfile --no-default-features -- -D warnings"))?;
    run(&mut cargo("clippy --locked -p tamarack-reader --no-default-features -- -D warnings"))?;
    run(&mut cargo(&format!(
        "clippy --locked {WORKSPACE} --all-targets --features async -- -D warnings"
    )))?;
    run(cargo_with_shuttle("clippy").args(["--", "-D", "warnings"]))?;
    run(&mut cargo(&format!("clippy {BENCH_ALONE} --all-targets -- -D warnings")))?;
    run(cargo(&format!("clippy {FUZZ_LINTS} -- -D warnings"))
        .env("CARGO_TARGET_DIR", target_folder()))?;
    run(cargo(&format!("doc --locked {WORKSPACE} --no-deps --features async"))
        .env("RUSTDOCFLAGS", "-D warnings"))?;
    test()?;
    run(&mut cargo(&format!("test {BENCH_ALONE}")))?;
    crate::delta::check()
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
    let tests = format!("test --locked {WORKSPACE} --exclude xtask --release --no-fail-fast");
    let commands = [
        cargo(&tests),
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
