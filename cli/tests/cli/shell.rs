//! The shell, fed from a pipe and at a terminal.

use crate::fixture::shop;

#[test]
fn a_script_goes_on_after_an_error_and_fails_at_the_end() {
    let script = "items {name} id == 2;\n\nitems {nmae}\n.format jsonl\n.limit 1\ni=items : s=shelves {+s.room} i.shelf == s.id\n.quit\nitems\n";
    let outcome = shop().pipe("shell shop --format csv", script);
    assert!(outcome.stderr.contains("there are more"), "{}", outcome.stderr);
    assert_eq!(outcome.fails(1, "nmae"), "name\nbolt\n{\"s.room\":\"hall\"}\n");
}

#[test]
fn commands_describe_and_time() {
    let folder = shop();
    for (line, expected) in [
        (".help", ".timer"),
        (".tables", "shelves"),
        (".schema shelves", "room"),
        (".explain items id == 1", "items"),
    ] {
        assert!(folder.pipe("shell shop", line).succeeds().contains(expected), "{line}");
    }
    folder.pipe("shell shop", ".timer on\nitems").notes("3 rows in ");
    folder.pipe("shell shop", ".tabels").fails(1, ".help");
    folder.pipe("shell shop", "SELECT * FROM items").fails(1, "not SQL");
}

#[cfg(target_os = "linux")]
#[test]
fn at_a_terminal_it_completes_remembers_and_survives_an_interrupt() {
    use std::fs::{self, File};
    use std::io::{Read, Write};

    use rustix::event::{PollFd, PollFlags, Timespec, poll};
    use rustix::process::{Pid, Signal, kill_process};

    let (folder, (screen, terminal)) = (shop(), crate::terminal::pseudo_terminal());
    folder.write("n.csv", (0..3000).fold(String::from("n"), |text, it| format!("{text}\n{it}")));
    folder.run("import shop n.csv").succeeds();
    let mut child = (folder.command("shell shop --format csv"))
        .envs([("TERM", "xterm"), ("TAMARACK_HISTORY", "history")])
        .stdin(terminal.try_clone().unwrap())
        .stdout(terminal.try_clone().unwrap())
        .stderr(terminal)
        .spawn()
        .unwrap();
    let mut screen = File::from(screen);
    // Only a test that has already failed waits this long.
    let has_more = |screen: &File| {
        poll(&mut [PollFd::new(screen, PollFlags::IN)], Some(&Timespec { tv_sec: 60, tv_nsec: 0 }))
            == Ok(1)
    };
    let mut type_until = |keys: &str, expected: &[&str]| {
        screen.write_all(keys.as_bytes()).unwrap();
        for expected in expected {
            let (mut sent, mut byte) = (Vec::new(), [0]);
            while !sent.ends_with(expected.as_bytes()) {
                let is_read = sent.len() < 10 << 20
                    && has_more(&screen)
                    && screen.read_exact(&mut byte).is_ok();
                assert!(
                    is_read,
                    "no {expected:?} in {:?}",
                    String::from_utf8_lossy(&sent[..sent.len().min(2000)])
                );
                sent.extend(byte);
            }
        }
    };
    type_until("", &["tamarack> "]);
    type_until("she\t {roo\t} id == 20\r", &["shed", "1 row", "tamarack> "]);
    type_until(".limit none\r", &["\n", "tamarack> "]);
    // Its first rows show that it is running, and it has 27 billion.
    type_until("a=n : b=n : c=n {x = a.n + b.n + c.n}\r", &["\n1\r\n"]);
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    type_until("", &["stopped", "tamarack> "]);
    type_until("\x1b[A\x1b[A\x1b[A\r", &["shed", "1 row", "tamarack> "]);
    type_until("\x04", &[]);
    assert!(child.wait().unwrap().success());
    assert!(
        fs::read_to_string(folder.path("history")).unwrap().contains("shelves {room} id == 20")
    );
}
