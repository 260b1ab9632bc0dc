//! Two processes at once, and processes that are killed.

use std::io::{BufRead, BufReader, BufWriter, Write};
use std::thread;

use crate::fixture::{Folder, Outcome};

const BATCH: u64 = 50;

#[test]
fn a_second_process_is_told_who_has_the_database() {
    let folder = Folder::new();
    let mut first = folder.spawn("kv load shop stock - --batch 1 --ack");
    first.stdin.as_mut().unwrap().write_all(b"a\t1\n").unwrap();
    let mut acknowledgements = BufReader::new(first.stdout.take().unwrap()).lines();
    assert_eq!(acknowledgements.next().unwrap().unwrap(), "committed 1");

    // Windows does not let others read a locked file, which is where the id is.
    let holder = if cfg!(unix) { format!("process {}", first.id()) } else { String::new() };
    for command in ["kv put shop stock b 2", "kv get shop stock a", "verify shop", "stats shop"] {
        folder.run(command).fails(1, &format!("shop.db is in use by {holder}"));
    }
    Outcome::of(first).succeeds();
    assert_eq!(folder.scan(), "a\t1\n");
}

/// Keys are scattered, so each commit changes many pages.
fn line(round: usize, number: u64) -> String {
    let scattered = number.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    format!("{scattered:016x}-{round}\t{}\n", format!("{number:08}").repeat(number as usize % 300))
}

/// Kills a load soon after so many commits, and returns the last total that it printed.
fn load_until_killed(folder: &Folder, round: usize, commits: usize) -> u64 {
    let mut child =
        folder.spawn(&format!("kv load shop stock - --batch {BATCH} --ack --cache-size 1MiB"));
    let mut stdin = BufWriter::new(child.stdin.take().unwrap());
    // The input stays open, so the load cannot end before the kill.
    let feeder = thread::spawn(move || {
        let _ = (0..100_000).try_for_each(|number| stdin.write_all(line(round, number).as_bytes()));
        stdin
    });
    let mut totals = BufReader::new(child.stdout.take().unwrap())
        .lines()
        .map(|line| line.unwrap().strip_prefix("committed ").unwrap().parse::<u64>().unwrap());
    let seen = totals.by_ref().take(commits).last().unwrap_or(0);
    child.kill().unwrap();
    let outcome = Outcome::of(child);
    assert_eq!((seen, outcome.stderr.as_str()), (commits as u64 * BATCH, ""));
    feeder.join().unwrap();
    totals.last().unwrap_or(seen)
}

#[test]
fn a_kill_loses_nothing_acknowledged_and_splits_no_batch() {
    let folder = Folder::new();
    let mut expected = Vec::new();
    // 300 commits are enough log to start a checkpoint.
    for (round, commits) in [1, 0, 2, 7, 40, 300, 3].into_iter().enumerate() {
        let acknowledged = load_until_killed(&folder, round, commits);
        folder.run("verify shop").succeeds();

        let found = folder.scan();
        let kept = (found.lines().count() - expected.len()) as u64;
        // The kill may fall between a commit and its acknowledgement.
        assert!([acknowledged, acknowledged + BATCH].contains(&kept), "{kept} of {acknowledged}");
        expected.extend((0..kept).map(|number| line(round, number)));
        expected.sort_unstable();
        assert!(found == expected.concat(), "wrong entries after round {round}");
    }
}
