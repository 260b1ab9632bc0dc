//! Runs the binary as a user would.

#![cfg(test)]

use std::fs;
use std::path::Path;
use std::process::Command;

/// The exit code, standard output and standard error.
fn bench(dir: &Path, arguments: &str) -> (Option<i32>, String, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tamarack-bench"));
    let output = command.arg("--dir").arg(dir).args(arguments.split(' ')).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code(), text(output.stdout), text(output.stderr))
}

/// The first cell of each row below the header.
fn rows(table: &str) -> Vec<&str> {
    table.lines().filter_map(|line| Some(line.split('|').nth(1)?.trim())).skip(2).collect()
}

#[test]
fn a_full_run_prints_every_row_and_removes_only_its_own_files() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("mine"), "keep").unwrap();
    let (code, table, notes) = bench(dir.path(), "--entries 300 --rounds 2 --cache-size 16MiB");
    assert_eq!(code, Some(0), "{notes}");

    let basic = "load get1 get2 many64 range10 scan lazy1 lazy2 xfer2 sync1 sync8 space compacted";
    assert!(rows(&table).join(" ").starts_with(basic), "{table}");
    assert_eq!(rows(&table).last(), Some(&"sync1 over a bare write"));
    assert!(notes.contains("round 2/2 bare: sync1 "), "{notes}");
    let left: Vec<_> = fs::read_dir(&dir).unwrap().map(|file| file.unwrap().file_name()).collect();
    assert_eq!(left, ["mine"]);
}

#[test]
fn suites_and_workloads_are_chosen_by_name() {
    let dir = tempfile::tempdir().unwrap();
    for (choice, expected) in [
        ("--suites tables", "insert by-key range filter group join top10"),
        ("--suites logs,cold", "cold-get cold-update append read-back wake"),
        #[cfg(feature = "remote")]
        ("--suites remote", "remote-get remote-scan group-sync64 group-plain64"),
        ("--workloads ycsb-e,commit-p999,large-get", "large-get ycsb-e commit-p999"),
        (
            "--workloads scan --engines tamarack,tamarack-tenfold",
            "scan scan, ten times the entries",
        ),
    ] {
        let arguments = format!("{choice} --entries 2500 --rounds 1 --cache-size 16MiB");
        let (code, table, notes) = bench(dir.path(), &arguments);
        assert_eq!(code, Some(0), "{notes}");
        assert_eq!(rows(&table).join(" "), expected);
    }
}

#[test]
fn bad_arguments_are_refused_with_their_cause() {
    let dir = tempfile::tempdir().unwrap();
    for (arguments, expected_code, cause) in [
        ("--engines nothing", 2, "possible values"),
        ("--workloads get3", 2, "possible values"),
        ("--workloads get1 --suites logs", 2, "cannot be used with"),
        ("--rounds 0", 2, "--rounds"),
        ("--entries 1", 2, "--entries"),
        ("--cache-size plenty", 2, "such as 256MiB"),
        ("--cache-size 12", 2, "from 1MiB"),
        ("--engines bare --workloads scan", 1, "none of the chosen engines"),
    ] {
        let (code, table, notes) = bench(dir.path(), arguments);
        assert_eq!((code, table.as_str()), (Some(expected_code), ""), "{arguments}");
        assert!(notes.contains(cause), "{arguments}: {notes}");
    }

    let file = dir.path().join("file");
    fs::write(&file, "").unwrap();
    let (code, _, notes) = bench(&file, "--entries 2");
    assert_eq!(code, Some(1));
    assert!(notes.contains("cannot make a folder in"), "{notes}");
}
