//! What reaches a terminal.

use std::fs::{self, File};
use std::io::Read;

use rustix::pty::{self, OpenptFlags};

use crate::fixture::{Folder, awkward_entries};

/// Runs the binary with both outputs on a new pseudo-terminal, and returns what was sent to it.
fn on_a_terminal(folder: &Folder, arguments: &str) -> String {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let screen = pty::openpt(flags).unwrap();
    pty::unlockpt(&screen).unwrap();
    let terminal = pty::ioctl_tiocgptpeer(&screen, flags).unwrap();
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
fn a_load_shows_its_progress() {
    let folder = Folder::new();
    fs::write(folder.path("input.tsv"), "a\t1\n").unwrap();
    let sent = on_a_terminal(&folder, "kv load shop stock input.tsv");
    assert!(sent.contains("4 B/4 B"), "{sent:?}");
    assert!(sent.ends_with("loaded 1 line into index \"stock\" in shop\n"), "{sent:?}");
}
