//! What is particular to each kind of array.
#![expect(clippy::unwrap_used, reason = "a test fails by panicking")]

mod combined;
mod file;
mod hot_path;
mod mapped;
mod power_cuts;

use std::sync::Arc;

use tamarack_base::sim::SimDisk;
use tamarack_base::{ErrorKind, Result};
use tamarack_pagearray::{FileOptions, FilePageArray, PageArray};

fn create() -> FileOptions {
    FileOptions::new().create(true)
}

fn simulated(disk: &SimDisk, name: &str, options: FileOptions) -> Arc<dyn PageArray> {
    Arc::new(FilePageArray::open(disk, name, 512, options).unwrap())
}

/// The byte that fills a page.
#[track_caller]
fn fill_of(array: &dyn PageArray, index: u64) -> u8 {
    let mut page = vec![0xEE; array.page_size()];
    array.read_page(index, &mut page).unwrap();
    assert!(page.iter().all(|&byte| byte == page[0]), "page {index} is torn");
    page[0]
}

#[track_caller]
fn fills_of(array: &dyn PageArray) -> Vec<u8> {
    (0..array.page_count().unwrap()).map(|index| fill_of(array, index)).collect()
}

#[track_caller]
fn assert_fails<T>(result: Result<T>, kind: ErrorKind, words: &str) {
    let error = result.map(drop).unwrap_err();
    assert_eq!(error.kind(), kind, "{error}");
    assert!(error.to_string().contains(words), "{error}");
}
