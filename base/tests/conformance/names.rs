use std::collections::HashSet;
use std::io::ErrorKind::{InvalidInput, NotFound};

use tamarack_base::fs::OpenOptions;

use crate::{Folder, assert_fails, contents};

pub(crate) fn only_create_makes_a_file_and_it_never_empties_one(folder: &Folder) {
    let options = OpenOptions::default();
    assert_fails(folder.open("a", options), NotFound);
    assert_fails(folder.open("a", options.create(true).read_only(true)), InvalidInput);
    assert!(!folder.fs.exists(&folder.path("a")).unwrap());

    folder.create("a", b"abc");
    assert!(folder.fs.exists(&folder.path("a")).unwrap());
    assert_eq!(contents(&*folder.open("a", options.create(true)).unwrap()), b"abc");
}

pub(crate) fn renaming_replaces_the_target_and_keeps_handles(folder: &Folder) {
    let (moved, replaced) = (folder.create("a", b"new"), folder.create("b", b"old"));
    folder.fs.rename(&folder.path("a"), &folder.path("b")).unwrap();
    folder.fs.rename(&folder.path("b"), &folder.path("b")).unwrap();
    moved.write_at(3, b"er").unwrap();
    assert_eq!(folder.fs.list(&folder.root).unwrap(), ["b"]);
    assert_eq!(folder.read("b"), b"newer");
    assert_eq!(contents(&*replaced), b"old");
}

pub(crate) fn a_removed_file_lives_on_in_its_handle(folder: &Folder) {
    let removed = folder.create("a", b"old");
    folder.fs.remove(&folder.path("a")).unwrap();
    folder.fs.sync_dir(&folder.root).unwrap();
    assert!(!folder.fs.exists(&folder.path("a")).unwrap());
    folder.create("a", b"new");
    removed.write_at(3, b"er").unwrap();
    assert_eq!(contents(&*removed), b"older");
    assert_eq!(folder.read("a"), b"new");
}

pub(crate) fn folders_nest_and_list_in_order(folder: &Folder) {
    for _ in 0..2 {
        folder.fs.create_dir_all(&folder.path("m/n")).unwrap();
    }
    for name in ["z", "a", "m/n/inner"] {
        folder.create(name, name.as_bytes());
    }
    assert_eq!(folder.fs.list(&folder.root).unwrap(), ["a", "m", "z"]);
    assert_eq!(folder.fs.list(&folder.path("m")).unwrap(), ["n"]);
    assert!(folder.fs.exists(&folder.path("m/n")).unwrap());
    assert_eq!(folder.read("m/./n/../n/inner"), b"m/n/inner");
}

pub(crate) fn missing_things_are_not_found(folder: &Folder) {
    let (fs, missing) = (&folder.fs, folder.path("missing"));
    folder.create("a", b"abc");
    assert_fails(folder.open("missing/a", OpenOptions::default().create(true)), NotFound);
    assert_fails(fs.remove(&missing), NotFound);
    assert_fails(fs.rename(&missing, &folder.path("a")), NotFound);
    assert_fails(fs.rename(&folder.path("a"), &missing.join("a")), NotFound);
    assert_fails(fs.list(&missing), NotFound);
    assert_fails(fs.sync_dir(&missing), NotFound);
    assert_eq!(folder.read("a"), b"abc");
}

/// The kinds of these errors differ between platforms.
pub(crate) fn files_and_folders_are_not_interchangeable(folder: &Folder) {
    let (fs, file, dir) = (&folder.fs, folder.path("file"), folder.path("dir"));
    folder.create("file", b"abc");
    fs.create_dir_all(&dir).unwrap();
    assert!(fs.open(&dir, OpenOptions::default().read_only(true)).is_err());
    assert!(fs.open(&dir, OpenOptions::default().create(true)).is_err());
    assert!(fs.open(&file.join("a"), OpenOptions::default().create(true)).is_err());
    assert!(fs.remove(&dir).is_err());
    assert!(fs.rename(&file, &dir).is_err());
    assert!(fs.list(&file).is_err());
    assert!(fs.sync_dir(&file).is_err());
    assert!(fs.create_dir_all(&file).is_err());
    assert!(fs.create_dir_all(&file.join("a/b")).is_err());
    assert!(!fs.exists(&file.join("a")).unwrap());
    assert_eq!(folder.read("file"), b"abc");
}

pub(crate) fn unique_numbers_differ(folder: &Folder) {
    let numbers: HashSet<_> = (0..1000).map(|_| folder.fs.unique_number()).collect();
    assert_eq!(numbers.len(), 1000);
}
