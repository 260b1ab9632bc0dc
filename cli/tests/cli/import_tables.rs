//! Keys, appending, and that an import is all or nothing.

use std::thread;
use std::time::Duration;

use tamarack::{Config, Database, Row, Tables};

use crate::fixture::{Folder, imported, refused};

const FIRST: &str = "id,name\n2,bolt\n1,awl\n";
const TABLE: &str = "id: i64, name: text\n1 \"awl\"\n2 \"bolt\"";

#[test]
fn rows_are_in_the_order_of_the_key_or_else_of_the_file() {
    assert_eq!(imported(FIRST, "--key id"), TABLE);
    assert_eq!(imported(FIRST, ""), "id: i64, name: text\n2 \"bolt\"\n1 \"awl\"");
}

#[test]
fn keys_and_indexes_are_made_and_used() {
    let folder = Folder::new();
    folder.write("items.csv", "a b,c,d\n1,1,x\n2,1,y\n1,2,z\n");
    folder
        .run_with(&[
            "import",
            "shop",
            "items.csv",
            "--key",
            "-c, a b",
            "--unique",
            "d",
            "--index",
            "a b",
        ])
        .succeeds();
    assert_eq!(folder.table("items"), "a b: i64, c: i64, d: text\n1 2 \"z\"\n1 1 \"x\"\n2 1 \"y\"");
    let listed = folder.run("tables shop --format jsonl").succeeds();
    assert!(listed.contains(r#""rows":3"#) && listed.contains("unique (d), (`a b`)"), "{listed}");
    refused(
        FIRST,
        "--key nmae",
        "--key names the column \"nmae\", but the columns are \"id\", \"name\"",
    );
}

#[test]
fn a_duplicate_names_both_lines() {
    let text = "id,name\n5,\"a\nb\"\n\n7,c\n6,c\n5,d\n";
    let folder = Folder::new();
    for (flags, lines, column) in
        [("--key id", [7, 2], "id = 5"), ("--unique name", [6, 5], "name = ")]
    {
        let outcome = folder.import(text, flags);
        assert!(outcome.stderr.contains(column), "{}", outcome.stderr);
        outcome.fails(
            1,
            &format!("items.txt, line {}: a duplicate key, as in line {}", lines[0], lines[1]),
        );
    }
    folder.import("id,name\n1,a\n,b\n", "--key id").fails(1, "line 3, column 1 (\"id\")");
    assert_eq!(folder.run("tables shop --format jsonl").succeeds(), "");
    assert!(imported(text, "--key id --on-conflict skip").contains("5 \"a\\nb\"\n6"));
    assert!(imported(text, "--key id --on-conflict replace").contains("5 \"d\"\n6"));
}

#[test]
fn appending_has_a_choice_on_conflicts() {
    let (folder, more) = (Folder::new(), "name,id\nclamp,3\nBOLT,2\n");
    folder.import(FIRST, "--key id").succeeds();
    folder.import(more, "").fails(1, "items.txt, line 3: a duplicate key");
    assert_eq!(folder.table("items"), TABLE);
    folder.import(more, "--on-conflict skip").notes("added 1 row");
    assert_eq!(folder.table("items"), format!("{TABLE}\n3 \"clamp\""));
    folder.import(more, "--key id --on-conflict replace").notes("replaced 2");
    assert_eq!(folder.table("items"), format!("{}\n3 \"clamp\"", TABLE.replace("bolt", "BOLT")));
}

#[test]
fn appending_keeps_to_the_table() {
    let folder = Folder::new();
    folder.import(FIRST, "--key id").succeeds();
    folder.import("id,colour\n3,red\n", "").fails(1, "\"colour\" is not a column");
    folder
        .import("id,name\n3,a\nx,b\n", "")
        .fails(1, "line 3, column 1 (\"id\"): \"x\" is not a value of type i64");
    for flags in ["--key name", "--index name", "--type id=text"] {
        folder.import("id,name\n3,a\n", flags).fails(1, "the table is there already");
    }
    assert_eq!(folder.table("items"), TABLE);
    folder.import("id,name\n3,007\n4,12\n", "").succeeds();
    assert!(folder.table("items").ends_with("3 \"007\"\n4 \"12\""));
}

#[test]
fn a_choice_on_conflicts_needs_a_key() {
    refused(FIRST, "--on-conflict skip", "--on-conflict needs a primary key");
}

#[test]
fn a_table_made_by_a_program_takes_rows() {
    #[derive(Row, Debug, PartialEq)]
    #[row(name = "items", primary_key = "id", index = "shelf")]
    struct Item {
        #[row(automatic)]
        id: i32,
        shelf: u8,
        note: Option<String>,
    }
    let folder = Folder::new();
    let open =
        || Database::open(Config::at(folder.path("shop"))).unwrap().open_table::<Item>().unwrap();
    drop(open());
    folder.import("shelf\n7\n", "").succeeds();
    folder.import("note\nx\n", "").fails(1, "shelf");
    assert_eq!(open().try_load(None, 1).unwrap(), Some(Item { id: 1, shelf: 7, note: None }));
}

#[test]
fn several_files_go_in_together_or_not_at_all() {
    let folder = Folder::new();
    folder.import(FIRST, "--key id").succeeds();
    folder.write("items.csv", "id,name\n9,file\n");
    folder.write("good.csv", "id,size\n1,2\n");
    folder.write("bad.csv", "id,size\n3,2.5\n3,2.5\n");
    folder.run("import shop items.csv good.csv bad.csv --key id").fails(1, "bad.csv, line 3");
    assert_eq!(folder.table("items"), TABLE);
    folder.run("query shop good").fails(1, "good");

    folder.run("import shop good.csv bad.csv items.csv --table all").succeeds();
    let rows = "1 2 null\n3 2.5 null\n3 2.5 null\n9 null \"file\"";
    assert_eq!(folder.table("all"), format!("id: i64, size: decimal, name: text\n{rows}"));
}

#[test]
fn a_pipe_is_read_like_a_file() {
    let folder = Folder::new();
    folder.pipe("import shop -", FIRST).fails(2, "--table");
    folder.pipe("import shop - --table items", "a,b\n1,2,3\n").fails(1, "standard input, line 2");
    assert!(folder.is_empty());
    folder.pipe("import shop - --table items --key id", FIRST).succeeds();
    assert_eq!(folder.table("items"), TABLE);
}

#[test]
fn a_killed_import_leaves_all_or_nothing() {
    let rows: String = (0..40_000).map(|it| format!("{},n{it}\n", it * 7_919 % 40_000)).collect();
    // It is killed later and later, until it gets to its end.
    for wait in (0..).map(|step| Duration::from_millis(20 << step)) {
        let folder = Folder::new();
        folder.import(FIRST, "--key id").succeeds();
        folder.write("big.csv", format!("id,name\n{rows}"));
        let mut child =
            folder.spawn("import shop big.csv --key id --index name --cache-size 256KiB");
        thread::sleep(wait);
        child.kill().unwrap();
        child.wait().unwrap();
        assert_eq!(folder.table("items"), TABLE);
        if folder.run("tables shop").succeeds().contains("big") {
            return assert_eq!(folder.table("big").lines().count(), 40_001);
        }
        assert!(wait < Duration::from_secs(60), "the import never ends");
    }
}
