//! `serve`, and the other commands as its clients.

use std::io::{BufRead, BufReader, Lines, Read, Write};
use std::process::{Child, ChildStderr};

use rustix::process::{Pid, Signal, kill_process};

use crate::fixture::{Folder, Outcome, shop};

pub(crate) const TOKEN: &str = "the first of the secrets";

/// It is killed if the test fails.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        _ = (self.0.kill(), self.0.wait());
    }
}

pub(crate) struct Served {
    process: Running,
    notes: Lines<BufReader<ChildStderr>>,
    /// With the option for the token.
    pub(crate) db: String,
}

fn lines<R: Read>(stream: Option<R>) -> Lines<BufReader<R>> {
    BufReader::new(stream.unwrap()).lines()
}

impl Served {
    fn start(folder: &Folder, options: &str) -> Self {
        Self::named(folder, "shop", options)
    }

    pub(crate) fn named(folder: &Folder, name: &str, options: &str) -> Self {
        folder.write("token", format!("{TOKEN}\r\n"));
        let mut process =
            Running(folder.spawn(&format!("serve {name} --token-file token {options}")));
        let mut notes = lines(process.0.stderr.take());
        let address = notes
            .find_map(|line| line.unwrap().strip_prefix("listening on ").map(String::from))
            .unwrap();
        assert_eq!(lines(process.0.stdout.take()).next().unwrap().unwrap(), "ready");
        Self { process, notes, db: format!("{address} --token-file token") }
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process.0), signal).unwrap();
    }

    /// Waits for it to end by itself, and returns its exit status and last note.
    pub(crate) fn ending(mut self) -> (Option<i32>, String) {
        let last = self.notes.by_ref().last().unwrap().unwrap();
        (self.process.0.wait().unwrap().code(), last)
    }

    pub(crate) fn stop(mut self) {
        self.signal(Signal::TERM);
        assert!(self.notes.all(|line| !line.unwrap().contains("secrets")));
        assert!(self.process.0.wait().unwrap().success());
    }
}

#[test]
fn commands_give_the_same_through_a_server_and_it_stops_cleanly() {
    let (folder, commands) = (
        shop(),
        [
            "tables DB",
            "query DB items {name,-id}",
            "query DB items {;n=count()}",
            "export DB shelves -",
            "changes DB",
        ],
    );
    let run = |db: &str| commands.map(|command| folder.run(&command.replace("DB", db)).succeeds());
    let (local, served) = (run("shop"), Served::start(&folder, "--listen 127.0.0.1:0"));
    let db = &served.db;
    assert_eq!(run(db), local);
    folder.run("tables shop").fails(1, "tamarack:// address");

    folder.write("more.csv", "id,room\n30,attic\n");
    for command in [
        "import DB more.csv --key id",
        "import DB more.csv --table shelves",
        "kv put DB stock apple 3",
        "verify DB",
        "compact DB",
        "backup DB copy.backup",
    ] {
        folder.run(&command.replace("DB", db)).succeeds();
    }
    folder.run(&format!("import {db} more.csv --table shelves")).fails(1, "line 2");
    folder.run(&format!("query {db} items {{nmae}}")).fails(1, "name");
    assert!(folder.run(&format!("stats {db}")).succeeds().contains("lock_waiters"));
    for command in ["restore copy.backup DB", "rebuild DB new", "serve DB --listen 127.0.0.1:0"] {
        folder.run(&command.replace("DB", db)).fails(2, "give its path");
    }
    served.stop();
    folder.run("restore copy.backup copy").succeeds();
    assert_eq!(folder.run("kv get copy stock apple").succeeds(), "3\n");
    assert!(
        folder.table("shelves").ends_with("30 \"attic\"")
            && folder.table("more").ends_with("30 \"attic\"")
    );
}

#[test]
fn followers_go_on_across_a_restart_of_the_server() {
    let folder = Folder::new();
    let served = Served::start(&folder, "--listen ./shop.sock");
    let db = served.db.clone();
    folder.pipe(&format!("log append {db} jobs -"), "mow\n").succeeds();
    let mut followers =
        [format!("log read {db} jobs --follow"), format!("changes {db} --follow --format jsonl")]
            .map(|it| Running(folder.spawn(&it)));
    let [mut jobs, mut changes] =
        followers.each_mut().map(|it| lines(it.0.stdout.take()).map(Result::unwrap));
    assert_eq!(jobs.next().unwrap(), "mow");
    folder.run(&format!("kv put {db} stock apple 3")).succeeds();
    assert!(changes.any(|line| line.contains("apple")));
    drop(served);

    let _served = Served::start(&folder, "--listen ./shop.sock");
    folder.pipe(&format!("log append {db} jobs -"), "rake\n").succeeds();
    assert_eq!(jobs.next().unwrap(), "rake");
    for row in ["1,awl", "2,bolt"] {
        folder
            .pipe(&format!("import {db} - --table items --key id"), format!("id,name\n{row}\n"))
            .succeeds();
    }
    assert!(
        changes
            .find(|line| line.contains("apple") || line.contains("bolt"))
            .unwrap()
            .contains(r#""row":{"id":2,"name":"bolt"}"#)
    );
}

#[test]
fn a_client_that_is_killed_leaves_no_locks() {
    let folder = Folder::new();
    let served = Served::start(&folder, "--listen 127.0.0.1:0");
    let mut loader = Running(folder.spawn(&format!("kv load {} stock - --batch 0", served.db)));
    loader
        .0
        .stdin
        .as_mut()
        .unwrap()
        .write_all(format!("apple\t{}\n", "1".repeat(100_000)).as_bytes())
        .unwrap();
    let await_locks = |count: u32| {
        let has_them = || {
            folder
                .run(&format!("stats {} --format csv", served.db))
                .succeeds()
                .contains(&format!("\nlocks,{count}\n"))
        };
        assert!((0..5000).any(|_| has_them()));
    };
    await_locks(1);
    folder.run(&format!("kv put {} stock apple 2", served.db)).fails(1, "waited");
    drop(loader);
    await_locks(0);
    folder.run(&format!("kv put {} stock apple 3", served.db)).succeeds();
    served.stop();
}

#[test]
fn tokens_are_rotated_and_tls_is_checked() {
    let folder = Folder::new();
    let [ours, other] =
        [(); 2].map(|()| rcgen::generate_simple_self_signed(["localhost".into()]).unwrap());
    [
        ("cert.pem", ours.cert.pem()),
        ("key.pem", ours.signing_key.serialize_pem()),
        ("other.pem", other.cert.pem()),
    ]
    .iter()
    .for_each(|it| folder.write(it.0, &it.1));
    let mut served =
        Served::start(&folder, "--listen 127.0.0.1:0 --tls-cert cert.pem --tls-key key.pem");
    let address = served.db.split(' ').next().unwrap().to_owned();
    let tables = |token: &str, options: &str| -> Outcome {
        folder
            .command(&format!("tables {address} {options}"))
            .env("TAMARACK_TOKEN", token)
            .output()
            .unwrap()
            .into()
    };
    let (good, next) = ("--tls-ca cert.pem --tls-name localhost", "the second of the secrets");
    tables(TOKEN, good).succeeds();
    tables(TOKEN, "").fails(1, "needs TLS");
    tables(TOKEN, "--tls-ca other.pem --tls-name localhost").fails(1, "not trusted");
    tables(next, good).fails(1, "the token is wrong");
    tables("short", good).fails(1, "at least 16 bytes");

    folder.write("token", next);
    served.signal(Signal::HUP);
    assert!(served.notes.any(|line| line.unwrap().contains("read again")));
    tables(next, good).succeeds();
    tables(TOKEN, good).fails(1, "the token is wrong");
    served.stop();
    folder.run("serve shop --listen 127.0.0.1:0").fails(2, "needs a token");
}
