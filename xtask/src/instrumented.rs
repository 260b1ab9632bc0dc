//! Fuzzers and sanitizers.

use std::ffi::OsString;
use std::fs;

use anyhow::Result;
use clap::ValueEnum;

use crate::cargo::{cargo, root, run, target_folder};

const FUZZ_TARGETS: [&str; 6] = ["query", "pages", "log", "backup", "block-file", "wire"];

/// The crates that have threads or `unsafe`, but for those with C in them, which is not instrumented.
const CONCURRENT: &str = "-p tamarack-pagearray -p tamarack-log -p tamarack-pager \
    -p tamarack-btree -p tamarack-txn -p tamarack-reader";

/// Their suites, but for that of resident memory, which a sanitizer multiplies.
const SUITES: &str = "--lib --test conformance --test kinds --test log --test pages --test tree \
    --test engine --test isolation --test reader";

/// Parts of the names of the tests in which threads meet.
const THREADED: &str = "thread beside disturb races_ readers_and scratch:: checkpoints:: deferred:: \
    lifecycle:: locks:: bank:: deadlocks:: escalation:: progress:: queues:: unlocking:: \
    unsafe_writes:: blocking:: buffered:: callbacks:: following:: streams::";

/// Runs each target, or those that are named, for so many seconds.
pub(crate) fn fuzz(named: &[String], seconds: u32) -> Result<()> {
    let is_chosen = |target: &&str| named.is_empty() || named.iter().any(|it| it == target);
    let unknown = named.iter().find(|it| !FUZZ_TARGETS.contains(&it.as_str()));
    anyhow::ensure!(unknown.is_none(), "the targets are {}", FUZZ_TARGETS.join(", "));
    for target in FUZZ_TARGETS.into_iter().filter(is_chosen) {
        let [corpus, seeds] =
            ["corpus", "seeds"].map(|it| root().join("fuzz").join(it).join(target));
        fs::create_dir_all(&corpus)?;
        // The parsers have no `unsafe`, so a sanitizer would only slow them.
        let mut command = cargo(&format!("fuzz run --sanitizer none --codegen-units 16 {target}"));
        command.arg(corpus).args(seeds.exists().then_some(seeds));
        command.args(["--", "-timeout=30", "-rss_limit_mb=4096", "-max_len=1024"]);
        run(command.arg(format!("-max_total_time={seconds}")))?;
    }
    Ok(())
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Sanitizer {
    Address,
    Thread,
}

/// Runs the tests of the concurrent crates. `arguments` go to the test binaries, and choose others.
pub(crate) fn sanitize(sanitizer: Sanitizer, arguments: &[OsString]) -> Result<()> {
    let (name, standard_library, usual_tests) = match sanitizer {
        Sanitizer::Address => ("address", "", ""),
        // It would report races wherever it cannot see the standard library's locks.
        Sanitizer::Thread => ("thread", "-Zbuild-std", THREADED),
    };
    let tests = format!("test --locked {CONCURRENT} {SUITES} --no-fail-fast {standard_library}");
    let filter = if arguments.is_empty() { usual_tests } else { "" };
    let mut command = cargo(&format!("{tests} --target host-tuple -- {filter}"));
    // A forged length must get its error, and not end the run.
    command.envs(["ASAN_OPTIONS", "TSAN_OPTIONS"].map(|it| (it, "allocator_may_return_null=1")));
    // These flags are unstable, and this lets the stable compiler take them.
    command.env("RUSTC_BOOTSTRAP", "1").env("RUSTFLAGS", format!("-Zsanitizer={name}"));
    run(command.env("CARGO_TARGET_DIR", target_folder().join(name)).args(arguments))
}
