use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use fastrand::Rng;
use tamarack_base::fs::FileSystem;
use tamarack_base::sim::{CallKind, SimDisk};

use crate::{durable, open, outcomes, read};

const NAMES: [&str; 5] = ["a", "b", "c", "sub/a", "sub/b"];

/// Each file as `name=contents`.
fn listing(disk: &SimDisk) -> String {
    let describe = |name| Some(format!("{name}={}", read(disk, name)?.escape_ascii()));
    NAMES.into_iter().filter_map(describe).collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn assert_outcomes(work: impl Fn(&SimDisk), expected: &[&str]) {
    let expected: BTreeSet<_> = expected.iter().map(ToString::to_string).collect();
    assert_eq!(outcomes(work, listing), expected);
}

/// Makes a file whose contents are durable but whose name is not.
fn create(disk: &SimDisk, name: &str, contents: &str) {
    let file = open(disk, name);
    file.write_at(0, contents.as_bytes()).unwrap();
    file.sync_all().unwrap();
}

fn rename(disk: &SimDisk, from: &str, to: &str) {
    disk.rename(Path::new(from), Path::new(to)).unwrap();
}

fn sync_dir(disk: &SimDisk, dir: &str) {
    disk.sync_dir(Path::new(dir)).unwrap();
}

#[test]
fn creates_are_forgotten_in_any_order_even_if_the_files_were_synced() {
    let work = |disk: &SimDisk| {
        create(disk, "a", "1");
        create(disk, "b", "2");
    };
    assert_outcomes(work, &["", "a=1", "b=2", "a=1 b=2"]);
}

#[test]
fn a_removal_is_forgotten() {
    let work = |disk: &SimDisk| {
        durable(disk, "a", b"old");
        disk.remove(Path::new("a")).unwrap();
        create(disk, "a", "new");
    };
    assert_outcomes(work, &["a=old", "", "a=new"]);
}

#[test]
fn a_rename_is_kept_or_forgotten_whole() {
    let work = |disk: &SimDisk| {
        durable(disk, "a", b"old");
        create(disk, "b", "new");
        rename(disk, "b", "a");
    };
    assert_outcomes(work, &["a=old", "a=old b=new", "a=new"]);
}

#[test]
fn a_rename_can_outrun_the_contents() {
    let work = |disk: &SimDisk| {
        durable(disk, "a", b"old");
        open(disk, "b").write_at(0, b"n").unwrap();
        rename(disk, "b", "a");
        sync_dir(disk, ".");
    };
    assert_outcomes(work, &["a=", "a=\\x00", "a=n"]);
}

#[test]
fn a_file_moved_out_of_the_way_is_never_lost() {
    let work = |disk: &SimDisk| {
        durable(disk, "a", b"old");
        durable(disk, "b", b"new");
        rename(disk, "a", "c");
        rename(disk, "b", "a");
    };
    assert_outcomes(work, &["a=old b=new", "b=new c=old", "a=new c=old"]);
}

#[test]
fn syncing_a_folder_saves_its_names_and_no_others() {
    let work = |disk: &SimDisk| {
        disk.create_dir_all(Path::new("sub")).unwrap();
        create(disk, "a", "1");
        create(disk, "sub/a", "2");
        create(disk, "b", "3");
        rename(disk, "b", "sub/b");
        sync_dir(disk, "sub");
    };
    assert_outcomes(work, &["sub/a=2 sub/b=3", "a=1 sub/a=2 sub/b=3"]);
}

#[test]
fn an_ignored_folder_sync_saves_nothing() {
    let work = |disk: &SimDisk| {
        disk.ignore_syncs_when(|call| call.kind == CallKind::SyncDir);
        durable(disk, "a", b"1");
    };
    assert_outcomes(work, &["", "a=1"]);
}

#[test]
fn a_removed_file_does_not_come_back_over_a_folder() {
    let work = |disk: &SimDisk| {
        durable(disk, "sub", b"file");
        disk.remove(Path::new("sub")).unwrap();
        disk.create_dir_all(Path::new("sub")).unwrap();
    };
    let names = outcomes(work, |disk| disk.list(Path::new(".")).unwrap());
    assert_eq!(names, [vec!["sub".into()]].into());
}

/// A name is promised from the sync of its folder until it is next changed.
#[test]
fn synced_names_always_survive_and_no_file_has_two() {
    for seed in 0..500 {
        let (disk, mut rng) = (SimDisk::new(seed), Rng::with_seed(seed));
        disk.create_dir_all(Path::new("sub")).unwrap();
        let mut promised = BTreeMap::new();
        for step in 0..60 {
            let (name, other) = (rng.choice(NAMES).unwrap(), rng.choice(NAMES).unwrap());
            match rng.u8(..8) {
                0..5 if read(&disk, name).is_none() => {
                    create(&disk, name, &step.to_string());
                    promised.remove(name);
                }
                0..2 => {
                    disk.remove(Path::new(name)).unwrap();
                    promised.remove(name);
                }
                2..5 => {
                    rename(&disk, name, other);
                    promised.retain(|&it, _| it != name && it != other);
                }
                5 | 6 => {
                    let in_sub = rng.bool();
                    sync_dir(&disk, if in_sub { "sub" } else { "." });
                    let inside = NAMES.into_iter().filter(|it| it.starts_with("sub") == in_sub);
                    promised.extend(inside.map(|it| (it, read(&disk, it))));
                }
                _ => {
                    disk.power_cut();
                    let found = BTreeMap::from(NAMES.map(|it| (it, read(&disk, it))));
                    for (name, contents) in &promised {
                        assert_eq!(found[name], *contents, "{name} at seed {seed}, step {step}");
                    }
                    let files = || found.values().flatten();
                    assert_eq!(files().count(), BTreeSet::from_iter(files()).len(), "seed {seed}");
                    promised = found;
                }
            }
        }
    }
}
