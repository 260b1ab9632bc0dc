//! The real binary, built with the feature `delta`.
#![cfg(test)]

#[expect(dead_code, reason = "most of it is for the other commands' tests")]
#[path = "cli/fixture.rs"]
mod fixture;

use std::fs;

use fixture::Folder;

const ROWS: &str = "id,shelf,price\n1,a,1.50\n2,b,2.25\n3,a,\n";

/// With the table `items`, and its export in the folder `lake`.
fn exported() -> Folder {
    let folder = Folder::new();
    folder.import(ROWS, "--key id").succeeds();
    folder.run("export shop items lake --format delta --partition-by shelf").notes("3 rows");
    folder
}

#[test]
fn scan_takes_a_version_and_a_query() {
    let folder = exported();
    folder.run("export shop items lake --format delta").fails(1, "append");
    folder.run("export shop items lake --format delta --append --query id==2").notes("version 1");
    let scan = |flags: &str| folder.run(&format!("delta scan lake {flags}"));
    assert_eq!(
        scan("--version 0 --filter {+id,*} --format csv").succeeds().replace('\r', ""),
        ROWS
    );
    let line = "{\"id\":2,\"shelf\":\"b\",\"price\":2.25}\n";
    assert_eq!(scan("--filter price>? --arg 2 --format jsonl").succeeds(), line.repeat(2));
    assert_eq!(scan("--filter price>2 --limit 1 --format jsonl").succeeds(), line);
    assert!(scan("--filter id<2 --explain").succeeds().contains("skip files by: id < 2"));
    scan("--version 2").fails(1, "no version 2; its latest is 1");
    scan("--filter prize>1").fails(1, "price");
    scan("--exact").fails(2, "--exact");
    folder.run("delta scan .").fails(1, "_delta_log");
}

#[test]
fn import_takes_keys_types_and_conflicts() {
    let folder = exported();
    folder.run("export shop items lake --format delta --append --query id==2").succeeds();
    folder.run("import shop lake --key id").fails(1, "a duplicate key");
    folder.run("import shop lake --key id --on-conflict skip").notes("skipped 1");
    assert_eq!(folder.table("lake"), folder.table("items"));
    folder
        .run("import shop lake --table old --version 0 --key -id --type id=u8 --index shelf")
        .succeeds();
    assert!(folder.table("old").starts_with("id: u8, shelf: text, price: decimal\n3 "));
    folder.run("import shop lake --table items").fails(1, "lake, row 1: a duplicate key");
    folder.run("import shop lake --table items --on-conflict replace").notes("replaced 4");
    folder.run("import shop lake --table whole --type price=i64").fails(1, "price");
}

#[test]
fn a_damaged_table_imports_nothing() {
    let folder = exported();
    fs::remove_dir_all(folder.path("lake/shelf=b")).unwrap();
    folder.write("more.csv", ROWS);
    folder.run("import shop more.csv lake").fails(1, ".parquet is missing");
    assert!(!folder.run("tables shop").succeeds().contains("more"));
    folder.write("lake/_delta_log/00000000000000000001.json", "{\"add\":");
    folder.run("delta scan lake").fails(1, "01.json is damaged: line 1");
}

#[test]
fn flags_that_do_not_apply_are_wrong_usage() {
    let folder = exported();
    folder.run("import shop lake --delimiter ;").fails(2, "--delimiter");
    folder.run("import shop items.txt --version 1").fails(2, "--version");
    folder.run("import shop items.txt lake --table both").fails(2, "a command each");
    folder.run("export shop items - --format delta").fails(2, "folder");
    folder.run("export shop items new --format delta --exact").fails(2, "--exact");
    folder.run("export shop items new.csv --append").fails(2, "--format delta");
}
