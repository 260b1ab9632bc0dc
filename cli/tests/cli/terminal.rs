//! What reaches a terminal.

use std::fs::{self, File};
use std::io::Read;
use std::os::fd::OwnedFd;

use rustix::pty::{self, OpenptFlags};

use crate::fixture::{Folder, awkward_entries};

/// The user's end, and the program's.
pub(crate) fn pseudo_terminal() -> (OwnedFd, OwnedFd) {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let screen = pty::openpt(flags).unwrap();
    pty::unlockpt(&screen).unwrap();
    let terminal = pty::ioctl_tiocgptpeer(&screen, flags).unwrap();
    (screen, terminal)
}

/// Runs the binary with both outputs on a new pseudo-terminal, and returns what was sent to it.
fn on_a_terminal(folder: &Folder, arguments: &str) -> String {
    let (screen, terminal) = pseudo_terminal();
    let mut child = (folder.command(arguments).env("TERM", "xterm").env_remove("NO_COLOR"))
        .stdout(terminal.try_clone().unwrap())
        .stderr(terminal)
        .spawn()
        .unwrap();
    let mut sent = Vec::new();
    let end = File::from(screen).read_to_end(&mut sent).unwrap_err();
    assert_eq!(end.raw_os_error(), Some(rustix::io::Errno::IO.raw_os_error()));
    assert!(child.wait().unwrap().success());
    String::from_utf8(sent).unwrap().replace("\r\n", "\n")
}

#[test]
fn data_never_controls_the_terminal() {
    let mut entries = awkward_entries(3, 500);
    entries.insert("key".into(), "\x1b[2J\r\u{9b}".into());
    let folder = Folder::with(entries);
    assert_eq!(on_a_terminal(&folder, "kv get shop stock key"), "$'\\x1b[2J\\r\\xc2\\x9b'\n");
    for format in ["", "--format table", "--format csv", "--format jsonl"] {
        let sent = on_a_terminal(&folder, &format!("kv scan shop stock {format}"));
        assert!(sent.contains("[2J"), "{format}");
        assert!(!sent.contains(|it: char| it.is_control() && it != '\t' && it != '\n'), "{format}");
    }
}

#[test]
fn names_and_values_of_tables_never_control_the_terminal() {
    let folder = Folder::new();
    folder.write("\x1b[2J.csv", "id,\x1b[2Jname\n1,\"\x1b[2J\r\u{9b}\"\n");
    folder.run("import shop \x1b[2J.csv").succeeds();
    let query = |rest: &str| format!("query shop \x1b[2J {rest}");
    let commands = ["--format table", "--format csv", "--format jsonl", "--explain"].map(query);
    for command in commands.iter().map(String::as_str).chain([
        "tables shop",
        "export shop \x1b[2J -",
        "verify shop",
    ]) {
        let sent = on_a_terminal(&folder, command);
        assert!(
            sent.contains("[2J") && !sent.contains("\x1b[2J") && !sent.contains('\u{9b}'),
            "{command}: {sent:?}"
        );
    }
}

#[test]
fn a_load_shows_its_progress() {
    let folder = Folder::new();
    fs::write(folder.path("input.tsv"), "a\t1\n").unwrap();
    let sent = on_a_terminal(&folder, "kv load shop stock input.tsv");
    assert!(sent.contains("4 B/4 B"), "{sent:?}");
    assert!(sent.ends_with("loaded 1 line into index \"stock\" in shop\n"), "{sent:?}");
}
