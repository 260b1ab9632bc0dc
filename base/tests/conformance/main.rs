//! One suite, run on the real file system and the simulated one.
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod differential;
mod files;
mod names;

use std::io;
use std::path::PathBuf;

use tamarack_base::fs::{File, FileSystem, OpenOptions, OsFileSystem};
use tamarack_base::sim::SimDisk;
use tempfile::TempDir;

macro_rules! suite {
    ($($module:ident::$case:ident)*) => {
        mod real {
            $(#[test] fn $case() { crate::$module::$case(&crate::Folder::real()) })*
        }
        mod simulated {
            $(#[test] fn $case() { crate::$module::$case(&crate::Folder::simulated()) })*
        }
    };
}

suite! {
    files::writes_are_read_back_and_gaps_are_zeros
    files::reading_past_the_end_fails
    files::vectored_writes_join_any_number_of_parts
    files::bytes_cut_off_do_not_come_back
    files::allocating_grows_and_never_shrinks
    files::offsets_past_the_largest_file_are_refused
    files::a_read_only_handle_changes_nothing
    files::direct_io_moves_aligned_blocks
    files::synchronous_writes_and_advice_leave_the_contents_right
    files::a_lock_lasts_as_long_as_its_handle
    files::allocating_does_not_disturb_concurrent_writes
    names::only_create_makes_a_file_and_it_never_empties_one
    names::renaming_replaces_the_target_and_keeps_handles
    names::a_removed_file_lives_on_in_its_handle
    names::folders_nest_and_list_in_order
    names::missing_things_are_not_found
    names::files_and_folders_are_not_interchangeable
    names::unique_numbers_differ
}

/// An empty folder on some file system.
struct Folder {
    fs: Box<dyn FileSystem>,
    root: PathBuf,
    temp_dir: Option<TempDir>,
}

impl Folder {
    fn real() -> Self {
        let dir = TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        Self { fs: Box::new(OsFileSystem), root: dir.path().into(), temp_dir: Some(dir) }
    }

    fn simulated() -> Self {
        let (disk, root) = (SimDisk::new(0), PathBuf::from("/some/folder"));
        disk.create_dir_all(&root).unwrap();
        Self { fs: Box::new(disk), root, temp_dir: None }
    }

    fn is_simulated(&self) -> bool {
        self.temp_dir.is_none()
    }

    fn path(&self, name: &str) -> PathBuf {
        self.root.join(name)
    }

    fn open(&self, name: &str, options: OpenOptions) -> io::Result<Box<dyn File>> {
        self.fs.open(&self.path(name), options)
    }

    fn create(&self, name: &str, bytes: &[u8]) -> Box<dyn File> {
        let file = self.open(name, OpenOptions::default().create(true)).unwrap();
        file.write_at(0, bytes).unwrap();
        file
    }

    fn read(&self, name: &str) -> Vec<u8> {
        contents(&*self.open(name, OpenOptions::default()).unwrap())
    }
}

fn contents(file: &dyn File) -> Vec<u8> {
    let mut bytes = vec![0xEE; file.size().unwrap() as usize];
    file.read_at(0, &mut bytes).unwrap();
    bytes
}

#[track_caller]
fn assert_fails<T>(result: io::Result<T>, kind: io::ErrorKind) {
    assert_eq!(result.err().map(|error| error.kind()), Some(kind));
}
