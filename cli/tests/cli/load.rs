//! `kv load`.

use std::io::Write;

use crate::fixture::{Folder, Outcome, awkward_entries, entries};

fn numbered(count: usize) -> String {
    (0..count).map(|number| format!("{number:06}\tvalue\n")).collect()
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[test]
fn ordinary_text_is_stored_and_scanned_as_it_is() {
    let pairs = [
        ("", "no key"),
        (" spaced ", " out "),
        ("$'5'", "$'plain'"),
        (r"\\server\share", r"C:\temp\new\x41 \ Act \"),
        ("columns", "a\tb\t"),
        ("empty", ""),
        ("json", r#"{"a": "b\n"}"#),
        ("é", "=🌲"),
    ];
    let text: String = pairs.iter().map(|(key, value)| format!("{key}\t{value}\n")).collect();
    let folder = Folder::new();
    let outcome = folder.load(&text, "");
    assert_eq!(outcome.stderr, "loaded 8 lines into index \"stock\" in shop\n");
    assert_eq!(outcome.succeeds(), "");
    assert_eq!(folder.entries(), entries(&pairs));
    assert_eq!(folder.scan(), text);
}

#[test]
fn what_scan_prints_loads_back_whatever_the_bytes() {
    for original in [
        awkward_entries(1, 20_000),
        entries(&[("", "")]),
        entries(&[("", "\t\t"), (" ", "")]),
        entries(&[("\u{feff}first", "last\r")]),
    ] {
        let (lines, copy) = (Folder::with(&original).scan(), Folder::new());
        assert!(!lines.contains(|it: char| it.is_control() && it != '\t' && it != '\n'));
        assert_eq!(lines.lines().count(), original.len());
        copy.load(lines, "").succeeds();
        assert!(copy.entries() == original);
    }
}

#[test]
fn files_load_as_people_save_them() {
    let windows = "\u{feff}a\tcafé\r\nb\t2\r\n";
    for (input, options) in [
        (windows.into(), ""),
        ("a\tcafé\nb\t2".into(), ""),
        ("a\tcafé\rb\t2\r".into(), ""),
        ("\na\tcafé\n  \n\t\t\r\nb\t2\n\n".into(), ""),
        ("\u{feff}a\tcafé\n\u{feff}b\t2\n".into(), ""),
        ("a\told\nb\t2\na\tcafé\n".into(), ""),
        (utf16(windows, u16::to_le_bytes), ""),
        (utf16(windows, u16::to_be_bytes), ""),
        (utf16("a\tcafé\nb\t2", u16::to_le_bytes), "--encoding utf-16le"),
        (b"a\tcaf\xe9\nb\t2\n".to_vec(), "--encoding windows-1252"),
    ] {
        let folder = Folder::new();
        folder.load(&input, options).succeeds();
        assert_eq!(folder.scan(), "a\tcafé\nb\t2\n", "{}", input.escape_ascii());
    }
}

#[test]
fn binary_input_keeps_its_bytes() {
    let folder = Folder::new();
    folder.load(b"\xff\xfe\t\0\xe9\n", "--encoding binary").succeeds();
    assert_eq!(folder.entries(), [(b"\xff\xfe".into(), b"\0\xe9".into())].into());
}

#[test]
fn a_spreadsheets_quotes_are_kept_and_pointed_out() {
    let (folder, text) = (Folder::new(), "a\t1\nb\t\"say \"\"hi\"\"\"\n");
    assert!(folder.load(text, "").stderr.contains("line 2: double quotes are stored"));
    assert_eq!(folder.scan(), text);
}

#[test]
fn a_bad_line_is_named_and_only_its_batch_is_lost() {
    let long_key = "k".repeat(tamarack::MAX_KEY_LEN + 1) + "\tv";
    for (bad, cause) in [
        (&b"a,b"[..], "there is no tab between key and value in \"a,b\""),
        (b"a\tcaf\xe9", "the text is not valid UTF-8"),
        (b"a\0\t\0b\0", "there is a NUL byte"),
        (b"a\t$'\\q'", "bad escape at \"\\q\""),
        (b"a\t$'\\x4'", "bad escape"),
        (long_key.as_bytes(), "a key of 65537 bytes"),
    ] {
        let folder = Folder::new();
        let input = [numbered(5).as_bytes(), b"\r\n", bad, b"\nz\t1\n"].concat();
        let outcome = folder.load(input, "--batch 2 --ack");
        assert!(outcome.stderr.contains("(4 lines committed)"), "{outcome:?}");
        let acknowledged = outcome.fails(1, &format!("input.tsv, line 7: {cause}"));
        assert_eq!(acknowledged, "committed 2\ncommitted 4\n");
        assert_eq!(folder.scan(), numbered(4));
    }
}

#[test]
fn a_file_cut_inside_a_character_is_refused() {
    Folder::new().load(b"a\t1\nb\tcaf\xc3", "").fails(1, "line 2: the text is not valid UTF-8");
}

#[test]
fn batch_0_is_all_or_nothing() {
    let folder = Folder::new();
    folder.load(numbered(25_000) + "bad\n", "--batch 0").fails(1, "line 25001");
    assert_eq!(folder.scan(), "");
    assert_eq!(folder.load(numbered(25_000), "--batch 0 --ack").succeeds(), "committed 25000\n");
}

#[test]
fn each_commit_is_acknowledged_once() {
    let long_lines = format!("k\t{}\n", "v".repeat(2 << 20)).repeat(3);
    for (input, options, totals) in [
        (numbered(5), "--batch 2", &[2, 4, 5][..]),
        (numbered(4), "--batch 2", &[2, 4]),
        (numbered(0), "", &[]),
        (numbered(10_001), "", &[10_000, 10_001]),
        (long_lines, "", &[2, 3]),
    ] {
        let expected: String = totals.iter().map(|total| format!("committed {total}\n")).collect();
        assert_eq!(Folder::new().load(input, &format!("--ack {options}")).succeeds(), expected);
    }
}

#[test]
fn an_endless_line_is_refused_at_the_limit() {
    let folder = Folder::new();
    let mut child = folder.spawn("kv load shop stock -");
    let (mut stdin, mebibyte) = (child.stdin.take().unwrap(), vec![b'x'; 1 << 20]);
    let accepted = (0..100).take_while(|_| stdin.write_all(&mebibyte).is_ok()).count();
    drop(stdin);
    Outcome::of(child).fails(1, "standard input, line 1: the line is over the limit of 64 MiB");
    assert!((64..70).contains(&accepted), "{accepted}");
}

#[test]
fn input_that_cannot_be_opened_creates_no_database() {
    let folder = Folder::new();
    folder.run("kv load shop stock absent.tsv").fails(1, "cannot open absent.tsv");
    folder.run("kv load shop stock .").fails(1, "is a folder");
    assert!(folder.is_empty());
}

#[test]
fn a_load_cut_short_by_a_closed_pipe_is_quiet_but_no_success() {
    let folder = Folder::new();
    let mut child = folder.spawn("kv load shop stock - --batch 1 --ack");
    drop(child.stdout.take());
    // A child of another test may hold the pipe's other end until it has started.
    let mut stdin = child.stdin.take().unwrap();
    assert!((0..1_000_000).any(|_| stdin.write_all(b"a\t1\n").is_err()));
    let outcome = Outcome::of(child);
    assert_eq!((outcome.status, outcome.stderr.as_str()), (Some(1), ""));
    assert_eq!(folder.scan(), "a\t1\n");
}
