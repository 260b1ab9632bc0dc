//! `kv put`, `kv get` and `kv delete`.

use crate::fixture::{Folder, entries};

#[test]
fn an_entry_is_stored_replaced_and_deleted() {
    let folder = Folder::new();
    for value in ["3", "-4", "-", r"C:\new", "crème"] {
        assert_eq!(folder.run(&format!("kv put shop stock apple {value}")).succeeds(), "");
        assert_eq!(folder.run("kv get shop stock apple").succeeds(), format!("{value}\n"));
    }
    folder.run("kv put shop stock -- --key --value").succeeds();
    folder.run("kv put shop other apple 9").succeeds();
    assert_eq!(folder.entries(), entries(&[("--key", "--value"), ("apple", "crème")]));

    assert_eq!(folder.run("kv delete shop stock apple").succeeds(), "");
    for command in ["kv get shop stock apple", "kv delete shop stock apple"] {
        assert_eq!(folder.run(command).fails(1, "key \"apple\" not found in index \"stock\""), "");
    }
    assert_eq!(folder.run("kv get shop other apple").succeeds(), "9\n");
}

#[test]
fn a_key_and_a_value_may_be_empty() {
    let folder = Folder::new();
    assert!(folder.command("kv put shop stock").args(["", ""]).status().unwrap().success());
    assert_eq!(folder.entries(), entries(&[("", "")]));
}

#[test]
fn get_gives_a_pipe_the_exact_bytes() {
    let folder = Folder::with([("a", b"\xff\0\x1b\r\n")]);
    assert_eq!(folder.run("kv get shop stock a").stdout, b"\xff\0\x1b\r\n\n");
}

#[cfg(unix)]
#[test]
fn arguments_need_not_be_text() {
    use std::os::unix::ffi::OsStrExt;

    let (folder, bytes) = (Folder::new(), std::ffi::OsStr::from_bytes(b"\xff\t"));
    assert!(folder.command("kv put shop stock").args([bytes, bytes]).status().unwrap().success());
    assert_eq!(folder.scan(), "$'\\xff\\t'\t$'\\xff\\t'\n");
}
