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

#[test]
fn a_full_run_prints_every_column_and_removes_only_its_own_files() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("mine"), "keep").unwrap();
    let (code, table, notes) = bench(dir.path(), "--entries 300 --rounds 2 --cache-size 16MiB");
    assert_eq!(code, Some(0), "{notes}");

    let table = table.replace(' ', "");
    let header = "|Engine|load|get1|get2|many64|range10|scan|lazy1|lazy2|xfer2|sync1|sync8|space|";
    assert!(table.contains(header) && table.contains("|Barewrite"), "{table}");
    assert!(notes.contains("round 2/2 bare: sync1 "), "{notes}");
    let left: Vec<_> = fs::read_dir(&dir).unwrap().map(|file| file.unwrap().file_name()).collect();
    assert_eq!(left, ["mine"]);
}

#[test]
fn the_workloads_on_tables_have_columns_of_their_own() {
    let dir = tempfile::tempdir().unwrap();
    let (code, table, notes) = bench(dir.path(), "--tables --entries 2500 --cache-size 16MiB");
    assert_eq!(code, Some(0), "{notes}");
    let header = "|Engine|insert|by-key|range|filter|group|join|top10|";
    assert!(table.replace(' ', "").contains(header), "{table}");
}

#[test]
fn the_workloads_on_logs_have_columns_of_their_own() {
    let dir = tempfile::tempdir().unwrap();
    let (code, table, notes) = bench(dir.path(), "--logs --entries 2500 --cache-size 16MiB");
    assert_eq!(code, Some(0), "{notes}");
    assert!(table.replace(' ', "").contains("|Engine|append|read-back|wake|"), "{table}");
}

#[test]
#[cfg(feature = "remote")]
fn the_workloads_of_a_client_have_columns_of_their_own() {
    let dir = tempfile::tempdir().unwrap();
    let (code, table, notes) = bench(dir.path(), "--remote --entries 2500 --cache-size 16MiB");
    assert_eq!(code, Some(0), "{notes}");
    assert!(
        table
            .replace(' ', "")
            .contains("|Engine|remote-get|remote-scan|group-sync64|group-plain64|"),
        "{table}"
    );
}

#[test]
fn bad_arguments_are_refused_with_their_cause() {
    let dir = tempfile::tempdir().unwrap();
    for (arguments, expected_code, cause) in [
        ("--engines nothing", 2, "possible values"),
        ("--workloads get3", 2, "possible values"),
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
