//! `log` and `changes`.

use serde_json::{Value, json};
use tamarack::logs::{Logs, NewRecord, WriterOptions};
use tamarack::{Config, Database, Tables};

use crate::fixture::{Folder, shop};

const EPOCH: u64 = 1 << 32;

/// Without the fields that differ from run to run.
fn json_lines(folder: &Folder, arguments: &str) -> Vec<Value> {
    let output = folder.run(&format!("{arguments} --format jsonl")).succeeds();
    let mut lines: Vec<Value> =
        output.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    lines.iter_mut().for_each(|line| drop(line.as_object_mut().unwrap().remove("time")));
    lines
}

#[test]
fn lines_are_appended_read_and_trimmed() {
    let folder = Folder::new();
    folder
        .pipe("log append shop jobs -", "\u{feff}mow\r\n\r\n$'rake'\tleaves")
        .notes("appended 3 records");
    assert_eq!(
        folder.pipe("log append shop jobs - --ack --batch 1", "sow\n").succeeds(),
        "committed 1\n"
    );
    assert_eq!(folder.run("log read shop jobs").succeeds(), "mow\n\n$'rake'\tleaves\nsow\n");
    assert_eq!(folder.run("log read shop jobs --from e1n2 --until e1n2").succeeds(), "\n");

    folder.run(&format!("log trim shop jobs {}", EPOCH + 2)).succeeds();
    let kept = [
        json!({"lsn": EPOCH + 3, "payload": "$'rake'\tleaves"}),
        json!({"gap": "bridge", "lo": EPOCH + 4, "hi": 2 * EPOCH}),
        json!({"lsn": 2 * EPOCH + 1, "payload": "sow"}),
    ];
    assert_eq!(json_lines(&folder, "log read shop jobs --until e9n9"), kept);
    assert_eq!(
        json_lines(&folder, "log read shop jobs --from 1")[0],
        json!({"gap": "trim", "lo": 1, "hi": EPOCH + 2})
    );
    folder.run("log read shop jobs --from 1").notes("gap (trim) from 1");
    assert_eq!(
        json_lines(&folder, "log list shop"),
        [json!({"log": "jobs", "oldest": EPOCH + 3, "tail": 2 * EPOCH + 1})]
    );
}

#[test]
fn mistakes_are_named() {
    let folder = Folder::new();
    folder.run("log append shop jobs absent.txt").fails(1, "cannot open absent.txt");
    assert!(folder.is_empty());
    folder.pipe("log append shop jobs -", "mow").succeeds();
    folder.run("log read shop chores").fails(1, "there is no log");
    folder.run("log trim shop jobs e7n1").fails(1, "beyond its tail");
    folder.run("log trim shop jobs last").fails(2, "e5n42");
    folder.run("log read shop jobs --from 9 --until 3").fails(2, "--from is above --until");
    folder.run("log read shop jobs --follow").fails(2, "tamarack://");
    folder.run("changes shop --follow").fails(2, "tamarack://");
    assert_eq!(folder.run("log read shop jobs --from e7n1").fails(0, "beyond the tail"), "");
    folder.pipe("log append shop jobs -", b"fine\n\xff").fails(1, "line 2");
    assert_eq!(folder.run("log read shop jobs").succeeds(), "mow\n");
}

#[test]
fn a_programs_records_stay_one_to_a_line_and_harmless() {
    let folder = Folder::new();
    let db = Database::open(Config::at(folder.path("shop"))).unwrap();
    let writer = db
        .open_log("jobs")
        .unwrap()
        .buffered_writer(WriterOptions::default().time_trigger(None))
        .unwrap();
    writer.append(NewRecord::new("two\nlines").key(b"\xff")).and(writer.append("=1+1")).unwrap();
    drop((writer, db));
    assert_eq!(folder.run("log read shop jobs").succeeds(), "$'two\\nlines'\n=1+1\n");
    let first =
        json!({"lsn": EPOCH + 1, "payload": "two\nlines", "key": {"hex": "ff"}, "batch_index": 0});
    assert_eq!(json_lines(&folder, "log read shop jobs")[0], first);
    assert!(folder.run("log read shop jobs --format csv").succeeds().contains("'=1+1"));
}

#[test]
fn changes_show_indexes_and_rows_and_can_be_resumed() {
    let folder = shop();
    let loaded = json_lines(&folder, "changes shop");
    assert_eq!(loaded[0]["changes"], json!([{"table": "items", "action": "create"}]));
    assert_eq!((loaded.len(), &loaded[2]["gap"]), (3, &json!("unlogged")));
    folder.run("kv put shop stock apple 3").succeeds();
    let db = Database::open(Config::at(folder.path("shop"))).unwrap();
    let (shelves, txn) = (db.find_records("shelves").unwrap().unwrap(), db.begin());
    let attic = shelves.new_record().with("id", 30).unwrap().with("room", "attic").unwrap();
    shelves.insert(&txn, &attic).unwrap();
    shelves.delete(&txn, 10).unwrap();
    db.open_index("stock").unwrap().delete(&txn, "apple").unwrap();
    txn.commit().and(db.shutdown()).unwrap();

    let lines = &json_lines(&folder, "changes shop")[2..];
    assert_eq!(
        lines[2]["changes"],
        json!([{"index": "stock", "action": "store", "key": "apple", "value": "3"}])
    );
    let expected = json!([
        {"index": "stock", "action": "delete", "key": "apple"},
        {"table": "shelves", "action": "delete", "key": {"id": 10}},
        {"table": "shelves", "action": "store", "key": {"id": 30}, "row": {"id": 30, "room": "attic"}},
    ]);
    assert_eq!((&lines[3]["changes"], &lines[3]["last"]), (&expected, &json!(true)));
    let next = lines[2]["position"].as_u64().unwrap() + 1;
    assert_eq!(json_lines(&folder, &format!("changes shop --from {next}")), lines[3..]);
    assert!(folder.run("changes shop").succeeds().contains(r#"{"id":30,"room":"attic"}"#));
}
