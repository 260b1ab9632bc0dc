//! What all commands have in common.

use crate::fixture::{Folder, Outcome};

const READS: [&str; 5] =
    ["kv get DB stock a", "kv scan DB stock", "verify DB", "stats DB", "kv delete DB stock a"];

#[test]
fn wrong_usage_exits_with_2_and_creates_nothing() {
    let folder = Folder::new();
    for (arguments, cause) in [
        ("", "Usage: tamarack"),
        ("kv", "Usage: tamarack kv"),
        ("fly", "unrecognized subcommand"),
        ("kv put shop stock a", "<VALUE>"),
        ("kv put shop stock a 1 --cache-size lots", "such as 32MiB"),
        ("kv put shop stock a 1 --cache-size 32", "from 64KiB"),
        ("kv put shop stock a 1 --cache-size 9999PiB", "to 1TiB"),
        ("kv put shop stock a 1 --format csv", "--format"),
        ("kv put tamarack://127.0.0.1:1 stock a 1", "TAMARACK_TOKEN"),
        ("kv put - stock a 1", "path of a database"),
        ("kv load shop stock - --batch many", "--batch"),
        ("kv load shop stock - --encoding runes", "such as utf-8"),
        ("stats shop --format xml", "table, csv, jsonl"),
    ] {
        assert_eq!(folder.run(arguments).fails(2, cause), "");
    }
    assert!(folder.is_empty());
}

#[test]
fn help_and_version_are_results() {
    let folder = Folder::new();
    assert!(folder.run("kv load --help").succeeds().contains("--batch"));
    let version = format!("tamarack {}\n", env!("CARGO_PKG_VERSION"));
    assert_eq!(folder.run("--version").succeeds(), version);
}

#[test]
fn reading_creates_no_database() {
    let folder = Folder::new();
    for command in READS {
        assert_eq!(folder.run(&command.replace("DB", "data/shop")).fails(1, "no database at"), "");
    }
    assert!(folder.is_empty());
}

#[test]
fn reading_creates_no_index() {
    let folder = Folder::with([("a", "1")]);
    for command in ["kv get shop typo a", "kv scan shop typo", "kv delete shop typo a"] {
        folder.run(command).fails(1, "there is no index \"typo\" in shop");
    }
    assert!(!folder.run("verify shop").succeeds().contains("typo"));
}

#[test]
fn every_command_takes_a_cache_size_and_the_data_files_name() {
    let folder = Folder::with([("a", "1")]);
    for command in READS.into_iter().chain(["kv put DB stock b 2", "kv load DB stock -"]) {
        folder.run(&(command.replace("DB", "shop.db") + " --cache-size 64KiB")).succeeds();
    }
    assert_eq!(folder.scan(), "b\t2\n");
}

#[test]
fn a_closed_pipe_ends_a_scan_quietly() {
    let folder = Folder::with((0..20_000).map(|number| (number.to_string(), "v".repeat(100))));
    for format in ["", "--format table", "--format csv", "--format jsonl"] {
        let mut child = folder.spawn(&format!("kv scan shop stock {format}"));
        drop(child.stdout.take());
        let outcome = Outcome::of(child);
        assert_eq!((outcome.status, outcome.stderr.as_str()), (Some(0), ""), "{format}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn output_that_cannot_be_written_is_a_failure() {
    let folder = Folder::with([("a", "1")]);
    let formats = ["kv scan DB stock --format csv", "kv scan DB stock --format jsonl"];
    for command in READS[..4].iter().chain(&formats) {
        let full = std::fs::OpenOptions::new().write(true).open("/dev/full").unwrap();
        let output = folder.command(&command.replace("DB", "shop")).stdout(full).output().unwrap();
        Outcome::from(output).fails(1, "cannot write to standard output: No space");
    }
}

#[test]
fn messages_do_not_repeat_control_characters() {
    let folder = Folder::with([("a", "1")]);
    for outcome in [
        folder.run("kv get shop stock \x1b[2J"),
        folder.run("kv scan shop \x1b[2J"),
        folder.run("stats \x1b[2J"),
        folder.run("\u{9b}2J"),
        folder.load("\x1b[2J", ""),
    ] {
        assert!(outcome.stderr.contains("2J"), "{outcome:?}");
        assert!(!outcome.stderr.contains(['\x1b', '\u{9b}']), "{outcome:?}");
    }
}
