//! Files that earlier versions wrote, which every later one must open whole.
//!
//! Each folder `vN` is kept as it was released. `TAMARACK_KEEP=FOLDER` has the first test write a
//! new one, for when a format gains a version.
#![cfg(test)]

mod contents;
mod kinds;

use std::path::Path;
use std::{env, fs};

use crate::kinds::KINDS;

const KEPT: [&str; 1] = ["v1"];

/// Opening changes a database, so it is done to a copy.
fn check_all(folder: &Path) {
    for kind in KINDS {
        let copy = tempfile::tempdir().unwrap();
        for file in fs::read_dir(folder.join(kind.name)).expect(kind.name).map(Result::unwrap) {
            fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
        }
        (kind.check)(copy.path()).unwrap_or_else(|error| panic!("{}: {error}", kind.name));
    }
}

#[test]
fn what_this_version_writes_has_the_expected_contents() {
    let scratch = tempfile::tempdir().unwrap();
    let folder =
        env::var_os("TAMARACK_KEEP").map_or(scratch.path().into(), std::path::PathBuf::from);
    for kind in KINDS {
        // It fails if the folder is there, so that kept files are never written over.
        fs::create_dir_all(&folder).and_then(|()| fs::create_dir(folder.join(kind.name))).unwrap();
        (kind.write)(&folder.join(kind.name)).unwrap();
    }
    check_all(&folder);
}

#[test]
fn the_files_of_every_kept_version_open_whole() {
    for version in KEPT {
        check_all(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats").join(version));
    }
}
