//! The keys that `kv scan` picks.

use crate::fixture::Folder;

#[test]
fn every_mix_of_limits_agrees_with_a_filter() {
    let keys = ["a", "ab", "abc", "ac", "b", "ba", "c"];
    let folder = Folder::with(keys.map(|key| (key, "v")));
    for from in [None, Some("abc"), Some("b")] {
        for to in [None, Some("ac"), Some("bz")] {
            for prefix in [None, Some("a"), Some("ab"), Some("z")] {
                let mut command = String::from("kv scan shop stock");
                for (name, key) in [("from", from), ("to", to), ("prefix", prefix)] {
                    command.extend(key.map(|key| format!(" --{name} {key}")));
                }
                let mut expected: Vec<_> = keys
                    .into_iter()
                    .filter(|&key| from.is_none_or(|from| from <= key))
                    .filter(|&key| to.is_none_or(|to| key < to))
                    .filter(|key| prefix.is_none_or(|prefix| key.starts_with(prefix)))
                    .map(|key| format!("{key}\tv\n"))
                    .collect();
                assert_eq!(folder.run(&command).succeeds(), expected.concat(), "{command}");
                expected.reverse();
                command += " --reverse";
                assert_eq!(folder.run(&command).succeeds(), expected.concat(), "{command}");
            }
        }
    }
}

#[cfg(unix)]
#[test]
fn a_prefix_may_end_in_the_highest_byte() {
    use std::os::unix::ffi::OsStrExt;

    let keys: [&[u8]; 5] = [b"a\xfe", b"a\xff", b"a\xff\xff", b"b", b"\xff\xff"];
    let folder = Folder::with(keys.into_iter().zip(["0", "1", "2", "3", "4"]));
    for (prefix, expected) in
        [(&b"a\xff"[..], "$'a\\xff'\t1\n$'a\\xff\\xff'\t2\n"), (b"\xff", "$'\\xff\\xff'\t4\n")]
    {
        let mut command = folder.command("kv scan shop stock --prefix");
        let output = command.arg(std::ffi::OsStr::from_bytes(prefix)).output().unwrap();
        assert_eq!(output.stdout, expected.as_bytes());
    }
}
