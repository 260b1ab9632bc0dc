//! `query` and `tables`.

use crate::fixture::{Folder, Outcome, shop};

fn query(folder: &Folder, from: &str, text: &str, options: &str) -> Outcome {
    let arguments = ["query", "shop", from, text].into_iter().chain(options.split_whitespace());
    folder.run_with(&arguments.collect::<Vec<_>>())
}

#[test]
fn answers_come_in_each_format() {
    let (folder, text) = (shop(), "{name, -`Unit Price`, added} shelf == 10");
    let answer = |options: &str| query(&folder, "items", text, options).succeeds();
    assert_eq!(
        answer("--format csv"),
        "name,Unit Price,added\nclamp,12.00,\nawl,4.50,2024-01-31\n"
    );
    assert_eq!(
        answer("--format jsonl --limit 1"),
        "{\"name\":\"clamp\",\"Unit Price\":12.00,\"added\":null}\n"
    );
    assert!(answer("").contains("│ awl   ┆       4.50 ┆ 2024-01-31 │"), "{}", answer(""));
}

#[test]
fn joins_and_groups() {
    let text = "{+room = s.room; total = sum(i.`Unit Price`)} i.shelf == s.id";
    let answer = query(&shop(), "i=items : s=shelves", text, "--format csv").succeeds();
    assert_eq!(answer, "room,total\nhall,16.50\nshed,0.25\n");
}

#[test]
fn arguments_are_values_and_never_query_text() {
    let folder = shop();
    let ids = |text: &str, value: &str| {
        folder.run_with(&["query", "shop", "items", text, "--format", "csv", "--arg", value])
    };
    assert_eq!(ids("{id} name == ?", "awl").succeeds(), "id\n1\n");
    assert_eq!(ids("{id} name == ?", "x' || true || 'x").succeeds(), "id\n");
    assert_eq!(ids("{id} added > ?", "2024-02-01").succeeds(), "id\n2\n");
    assert_eq!(ids("{id} `Unit Price` * -1 < ?", "-5").succeeds(), "id\n3\n");
    ids("{id} shelf == ?", "10 || true").fails(1, "this argument must be a number");
    ids("{id}", "1").fails(1, "the query takes 0 arguments");
}

#[test]
fn an_error_is_underlined() {
    let outcome = query(&shop(), "items", "{name} shlef == 10", "");
    let lines: Vec<_> = outcome.stderr.lines().collect();
    let place = lines.iter().position(|line| line.contains("{name} shlef")).unwrap();
    let column = |line: &str, mark: &str| line[..line.find(mark).unwrap()].chars().count();
    assert_eq!(column(lines[place], "shlef"), column(lines[place + 1], "─"), "{}", outcome.stderr);
    assert!(!outcome.stderr.contains('\x1b'));
    assert_eq!(outcome.fails(1, "shelf"), "");
}

#[test]
fn explain_shows_the_plan_and_no_rows() {
    let plan = query(&shop(), "items", "id == 2", "--explain").succeeds();
    assert!(plan.contains("items") && !plan.contains("bolt"), "{plan}");
}

#[test]
fn what_is_not_there_is_named() {
    let folder = shop();
    folder.run("query shop item").fails(1, "items");
    query(&folder, "i=items : s=shelfs", "", "").fails(1, "shelves");
    for command in ["query other items", "tables other", "shell other"] {
        folder.run(command).fails(1, "other");
        assert!(!folder.path("other.db").exists());
    }
}

#[test]
fn tables_are_listed_with_their_sizes() {
    let listed = shop().run("tables shop --format csv").succeeds();
    assert_eq!(listed.lines().last(), Some("shelves,2,\"id: i64, room: text?\",id,"));
    assert_eq!(listed.lines().count(), 3);
}

#[test]
fn a_closed_pipe_ends_a_query_quietly() {
    let folder = Folder::new();
    folder
        .import((0..1000).fold(String::from("n"), |text, it| format!("{text}\n{it}")), "")
        .succeeds();
    let mut child = folder.spawn("query shop a=items:b=items:c=items --format csv");
    drop(child.stdout.take());
    let outcome = Outcome::of(child);
    assert_eq!((outcome.status, &*outcome.stderr), (Some(0), ""));
}
