//! Running the suites of indexes, transactions, tables and readers against a client.

use std::process::Command;

use anyhow::Result;

use crate::cargo::{WORKSPACE, cargo, run};

const SUITES: &str = "--test isolation --test api --test views --test stored --test oracle --test scripts --test reader";
/// The engine's other modules are about files.
const ENGINE: &str = "--test engine -- backups:: catalog:: cursors:: custom:: locks:: model:: operations:: prepared:: \
    reads:: scopes:: snapshots:: sorter:: threads:: upkeep:: values::";
/// Those with many transactions that `transact` runs.
const PIPELINED: &str =
    "--test isolation --test engine --test reader -- bank:: threads:: following:: appending::";

/// They use what only the server's process has, need a sorter that is not sent batches, or expect the
/// outcome of a commit that closing cuts off.
const ONLY_LOCAL: [&str; 7] = [
    "a_checkpoint_by_the_commit_locks_holder",
    "no_checkpoint_falls_between_the_commits_under_a_commit_lock",
    "an_override_is_for_one_thread",
    "no_checkpoint_starts_by_itself_until_every_suspension",
    "closing_ends_a_wait",
    "a_reset_interrupts_a_finish",
    "the_budget_decides_whether_pages_are_used",
];
/// These make millions of calls.
const SLOW: [&str; 5] = [
    "random_queries_agree_with_sqlite",
    "stacks_of_three_match_the_model",
    "random_requests_never_leave_a_key_unprotected",
    "interleaved_serializable_transactions",
    "queries_stay_within_their_budget",
];

fn commands(with_slow: bool) -> [Command; 3] {
    let skipped = ONLY_LOCAL.iter().chain(SLOW.iter().filter(|_| !with_slow));
    [(&*format!("{SUITES} --"), "waiting"), (ENGINE, "waiting"), (PIPELINED, "pipelining")].map(
        |(tests, mode)| {
            let mut command = cargo(&format!("test --locked {WORKSPACE} --no-fail-fast {tests}"));
            command
                .env("TAMARACK_CLIENT", mode)
                .args(skipped.clone().flat_map(|name| ["--skip", name]));
            command
        },
    )
}

/// All of them run, even if one fails.
pub(crate) fn test(with_slow: bool) -> Result<()> {
    commands(with_slow).map(|mut command| run(&mut command)).into_iter().collect()
}
