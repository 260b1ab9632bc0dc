//! The project's chores, run as `cargo xtask TASK`.
#![forbid(unsafe_code)]

mod cargo;
mod client;
mod conformance;
mod delta;
mod instrumented;
mod release;
mod tasks;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

/// Tamarack's tests, checks and benchmarks
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Run every test and doctest, except those of Delta Lake
    Test,
    /// Run only the tests of thread interleavings; arguments go to the test binary
    Shuttle {
        #[arg(allow_hyphen_values = true)]
        arguments: Vec<OsString>,
    },
    /// Run only the suites that a client must pass too, with the slow tests
    Client,
    /// Lint and test Delta Lake support, in a build of its own
    Delta,
    /// Check formatting, lints and documentation, then run the tests, and `delta` last
    Ci,
    /// Run the tests at their full sizes, optimised and with debug assertions
    Soak,
    /// Fuzz the parsers; it needs cargo-fuzz and a C++ compiler
    Fuzz {
        /// Any of query, pages, log, backup, block-file and wire; all by default
        targets: Vec<String>,
        /// How long each runs
        #[arg(long, default_value_t = 300)]
        seconds: u32,
    },
    /// Run the concurrent tests under a sanitizer; `thread` needs the component rust-src
    Sanitize {
        sanitizer: instrumented::Sanitizer,
        /// For the test binaries
        #[arg(allow_hyphen_values = true)]
        arguments: Vec<OsString>,
    },
    /// Check that the API breaks nothing since a commit; it needs cargo-semver-checks
    Semver {
        /// A commit or tag, such as that of the last release
        commit: String,
        /// The crates to check; all by default
        crates: Vec<String>,
    },
    /// Package each crate, and use the packages and the last commit as a new user would
    Package,
    /// Check each crate with each of its features alone
    Features,
    /// Check the licences and sources of all dependencies; it needs cargo-deny
    Licences,
    /// Run the benchmarks; `--rocksdb` adds RocksDB, and other arguments are passed on
    #[command(disable_help_flag = true)]
    Bench {
        #[arg(allow_hyphen_values = true)]
        arguments: Vec<OsString>,
    },
    /// Check the `tamarack` binary and queries against real data sets
    Conformance {
        /// The folder that holds the data sets
        dir: PathBuf,
        /// Run only the cases whose names begin with this, such as `delta`
        #[arg(long, value_name = "PREFIX")]
        only: Option<String>,
    },
}

fn main() -> ExitCode {
    let outcome = match Task::parse() {
        Task::Test => tasks::test(),
        Task::Shuttle { arguments } => tasks::shuttle(&arguments),
        Task::Client => client::test(true),
        Task::Delta => delta::check(),
        Task::Ci => tasks::ci(),
        Task::Soak => tasks::soak(),
        Task::Fuzz { targets, seconds } => instrumented::fuzz(&targets, seconds),
        Task::Sanitize { sanitizer, arguments } => instrumented::sanitize(sanitizer, &arguments),
        Task::Semver { commit, crates } => release::semver(&commit, &crates),
        Task::Package => release::package(),
        Task::Features => release::features(),
        Task::Licences => release::licences(),
        Task::Bench { arguments } => tasks::bench(&arguments),
        Task::Conformance { dir, only } => conformance::run(&dir, &only.unwrap_or_default()),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
