//! `backup`, `restore`, `compact`, `rebuild` and keys.

use std::fs;

use tamarack::{Config, Database, View};

use crate::fixture::{Folder, Outcome, shop};

const ROWS: &str = "id,room\n10,hall\n20,shed\n";

fn shelves(folder: &Folder, db_and_options: &str) -> Outcome {
    folder.run(&format!("export {}", db_and_options.replacen(' ', " shelves - ", 1)))
}

#[test]
fn a_backup_restores_through_a_file_or_a_pipe() {
    let folder = shop();
    folder.run("backup shop shop.backup").notes("backed up shop");
    folder.run("restore shop.backup copy").notes("restored");
    let piped = folder.run("backup shop -").stdout;
    folder.pipe("restore - piped", &piped).succeeds();
    for db in ["copy ", "piped "] {
        assert_eq!(shelves(&folder, db).succeeds(), ROWS);
    }
}

#[test]
fn no_database_is_overwritten_unless_told() {
    let folder = shop();
    folder.run("kv put other stock apple 3").succeeds();
    folder.run("backup shop shop.backup").succeeds();
    fs::remove_file(folder.path("other.lock")).unwrap();
    folder.run("backup shop other.db").fails(1, "a file of a database");
    folder.run("restore shop.backup other").fails(1, "--force");
    folder.write("striped.redo.3", "");
    folder.run("restore shop.backup striped").fails(1, "--force");
    folder.run("rebuild shop other").fails(1, "already");
    folder.write("cut.backup", &fs::read(folder.path("shop.backup")).unwrap()[..9000]);
    folder.run("restore cut.backup other --force").fails(1, "cut short");
    folder.run("restore items.csv other --force").fails(1, "not a Tamarack backup");
    assert_eq!(folder.run("kv get other stock apple").succeeds(), "3\n");

    folder.run("restore shop.backup other --force").succeeds();
    assert_eq!(shelves(&folder, "other ").succeeds(), ROWS);
    folder.run("kv get other stock apple").fails(1, "there is no index");
}

#[test]
fn a_backup_into_a_closed_pipe_fails_quietly() {
    let folder = Folder::with([("key", vec![1; 1 << 20])]);
    let mut child = folder.spawn("backup shop -");
    drop(child.stdout.take());
    let outcome = Outcome::of(child);
    assert_eq!((outcome.status, &*outcome.stderr), (Some(1), ""));
}

#[test]
fn compact_shrinks_the_file() {
    let folder = Folder::with((0..20_000_u32).map(|key| (key.to_be_bytes(), [1; 200])));
    let db = Database::open(Config::at(folder.path("shop"))).unwrap();
    let stock = db.open_index("stock").unwrap();
    db.transact(|txn| {
        stock.keys(None, ..).skip(1).try_for_each(|key| stock.delete(txn, key?).map(drop))
    })
    .unwrap();
    drop((stock, db));
    folder.run("compact shop --target 2").fails(2, "from 0 to 1");
    folder.run("compact shop").notes("compacted shop from ");
    assert!(
        fs::metadata(folder.path("shop.db")).unwrap().len() < 100_000
            && folder.entries().len() == 1
    );
    folder.run("compact absent").fails(1, "no database");
}

#[test]
fn rebuild_changes_only_what_it_is_told_to() {
    let folder = shop();
    folder.write("a.key", [1; 32]);
    folder.write("b.key", [2; 32]);
    let form = |db: &str| {
        let stats = folder.run(&format!("stats {db} --format csv")).succeeds();
        let lines = stats.lines().filter(|line| {
            ["page_size", "compressed", "encrypted"].iter().any(|it| line.starts_with(it))
        });
        lines.map(|line| line.split_once(',').unwrap().1).collect::<Vec<_>>().join(" ")
    };
    for (command, db, expected) in [
        ("shop a --page-size 8KiB", "a ", "8192 0 0"),
        ("a b --new-key-file a.key", "b --key-file a.key", "8192 0 1"),
        ("b c --key-file a.key --compress", "c --key-file a.key", "16384 1 1"),
        ("c d --key-file a.key --new-key-file b.key", "d --key-file b.key", "16384 1 1"),
        ("d e --key-file b.key --decrypt --compress false", "e ", "16384 0 0"),
    ] {
        folder.run(&format!("rebuild {command}")).notes("rebuilt");
        assert_eq!(
            (form(db.trim()), shelves(&folder, db).succeeds()),
            (expected.into(), ROWS.into())
        );
    }
    folder.run("rebuild shop f --page-size 5000").fails(1, "power of two");
}

#[test]
fn an_encrypted_database_needs_its_key_in_every_command() {
    let folder = Folder::new();
    for (name, bytes) in
        [("a.key", &[1; 32][..]), ("b.key", &[2; 32]), ("short.key", b"password\n")]
    {
        folder.write(name, bytes);
    }
    folder.run("kv put shop stock apple 3 --key-file short.key").fails(1, "32 bytes");
    folder.run("kv put shop stock apple 3 --key-file a.key").succeeds();
    folder.run("kv get shop stock apple").fails(1, "--key-file");
    folder.run("verify shop --key-file b.key").fails(1, "another key");
    folder.run("backup shop old.backup --key-file a.key").succeeds();
    folder.run("backup shop ./a.key --key-file a.key").fails(1, "is the key file");
    folder.run("change-key shop --key-file a.key --new-key-file b.key").succeeds();
    folder.run("kv get shop stock apple --key-file a.key").fails(1, "another key");
    assert_eq!(folder.run("kv get shop stock apple --key-file b.key").succeeds(), "3\n");
    folder.run("restore old.backup copy --key-file b.key").fails(1, "another key");
    folder.run("restore old.backup copy --key-file a.key").succeeds();
}

#[test]
fn commands_that_read_run_side_by_side_and_change_no_file() {
    let folder = shop();
    let (before, _reader) = (
        fs::read(folder.path("shop.db")).unwrap(),
        Database::open(Config::at(folder.path("shop")).read_only(true)).unwrap(),
    );
    for command in [
        "query shop items",
        "tables shop",
        "stats shop",
        "verify shop",
        "export shop items -",
        "backup shop copy",
        "rebuild shop new",
    ] {
        assert_eq!(folder.run(command).status, Some(0), "{command}");
    }
    folder.run("compact shop").fails(1, "in use by a reader");
    assert!(fs::read(folder.path("shop.db")).unwrap() == before);
}
