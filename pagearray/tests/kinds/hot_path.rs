#![expect(unsafe_code, reason = "an allocator is an unsafe trait")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use tamarack_base::fs::OsFileSystem;
use tamarack_pagearray::{FilePageArray, PageArray};

thread_local!(static ALLOCATIONS: Cell<u64> = const { Cell::new(0) });

struct Counting;

// SAFETY: every call is passed on unchanged to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises are the ones needed.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are the ones needed, and `System` made the allocation.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn a_buffered_file_reads_and_writes_without_allocating() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("pages");
    let array = FilePageArray::open(&OsFileSystem, path, 512, crate::create()).unwrap();
    let before = ALLOCATIONS.get();
    assert!(before > 0, "the allocator is not counting");
    array.write_page(0, &[1; 512]).unwrap();
    array.write_pages(1, &[&[2; 512][..]; 2000]).unwrap();
    array.read_page(1, &mut [0; 512]).unwrap();
    array.read_page_prefix(1, &mut [0; 10]).unwrap();
    assert_eq!(ALLOCATIONS.get(), before);
}
