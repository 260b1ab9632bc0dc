use std::collections::HashSet;
use std::sync::{Arc, mpsc};
use std::thread;

use tamarack_base::ErrorKind::{Closed, Full, InvalidArgument, Io, ReadOnly, Unsupported};
use tamarack_base::sim::{CallKind, SimDisk};
use tamarack_pagearray::{
    FileOptions, MappedPageArray, MemoryPageArray, PageArray, SpilloverPageArray, StripedPageArray,
};

use crate::{assert_fails, create, fills_of, simulated};

fn memory(page_size: usize) -> Arc<dyn PageArray> {
    Arc::new(MemoryPageArray::new(page_size).unwrap())
}

fn files(disk: &SimDisk) -> Vec<Arc<dyn PageArray>> {
    ["a", "b", "c"].map(|name| simulated(disk, name, create())).into()
}

fn write_run(array: &dyn PageArray, first: u64, fills: &[u8]) {
    let pages: Vec<_> = fills.iter().map(|&fill| [fill; 512]).collect();
    array.write_pages(first, &pages.iter().map(|page| &page[..]).collect::<Vec<_>>()).unwrap();
}

#[test]
fn stripes_take_pages_in_turn_with_one_write_each() {
    let disk = SimDisk::new(0);
    let parts = files(&disk);
    let array = StripedPageArray::new(parts.clone()).unwrap();
    let before = disk.calls();
    write_run(&array, 1, &[1, 2, 3, 4, 5, 6, 7]);
    assert_eq!(disk.calls() - before, 3);
    let contents = || parts.iter().map(|part| fills_of(&**part)).collect::<Vec<_>>();
    assert_eq!(contents(), [&[0, 3, 6][..], &[1, 4, 7], &[2, 5]]);
    array.truncate_page_count(4).unwrap();
    assert_eq!(contents(), [&[0, 3][..], &[1], &[2]]);
}

#[test]
fn parts_that_do_not_fit_together_are_refused() {
    assert_fails(StripedPageArray::new(Vec::new()), InvalidArgument, "at least one");
    let (small, large) = (memory(512), memory(1024));
    let striped = |other: &Arc<_>| StripedPageArray::new(vec![small.clone(), Arc::clone(other)]);
    let spillover =
        |at, other: &Arc<_>| SpilloverPageArray::new(small.clone(), at, Arc::clone(other));
    assert_fails(striped(&large), InvalidArgument, "pages of 1024");
    assert_fails(spillover(1, &large), InvalidArgument, "pages of 1024");
    assert_fails(striped(&small), InvalidArgument, "with itself");
    assert_fails(spillover(1, &small), InvalidArgument, "with itself");

    let other = memory(512);
    assert_fails(spillover(0, &other), InvalidArgument, "choose page 1 or later");
    small.expand_page_count(5).unwrap();
    assert_fails(spillover(4, &other), InvalidArgument, "choose page 5 or later");
    other.close().unwrap();
    assert_fails(striped(&other), Closed, "is closed");
}

#[test]
fn one_read_only_part_protects_the_others() {
    let disk = SimDisk::new(0);
    drop(files(&disk));
    let writable = memory(512);
    write_run(&*writable, 0, &[1]);
    let read_only = simulated(&disk, "a", FileOptions::new().read_only(true));
    let array = StripedPageArray::new(vec![writable.clone(), read_only]).unwrap();
    assert_fails(array.write_page(0, &[2; 512]), ReadOnly, "read-only");
    array.truncate_page_count(0).unwrap();
    array.expand_page_count(9).unwrap();
    assert_eq!(fills_of(&*writable), [1]);
}

#[test]
fn a_partly_mapped_array_lends_nothing() {
    let mapped = Arc::new(MappedPageArray::anonymous(512, 2).unwrap());
    let array = SpilloverPageArray::new(mapped, 2, memory(512)).unwrap();
    assert_fails(array.direct_page(0), Unsupported, "not fully mapped");
    write_run(&array, 1, &[1, 2]);
    assert_eq!(fills_of(&array), [0, 1, 2]);
}

#[test]
fn a_failing_part_is_not_mistaken_for_unwritten_pages() {
    let disk = SimDisk::new(0);
    let array = StripedPageArray::new(files(&disk)).unwrap();
    write_run(&array, 0, &[1, 2, 3]);
    disk.fail_when(|call| call.kind == CallKind::Read);
    assert_fails(array.read_page(1, &mut [0; 512]), Io, "cannot read page 0 of b");
}

#[test]
fn every_stripe_is_synced_even_if_one_fails() {
    for (parallel, failing) in [(true, "a"), (true, "b"), (false, "a"), (false, "c")] {
        let disk = SimDisk::new(0);
        let array = StripedPageArray::new(files(&disk)).unwrap();
        let array = if parallel { array } else { array.parallel_sync(false) };
        let (sender, threads) = mpsc::channel();
        disk.fail_when(move |call| {
            sender.send(thread::current().id()).unwrap();
            call.path == failing
        });
        assert_fails(array.sync(false), Io, &format!("cannot sync {failing}"));
        let threads: Vec<_> = threads.try_iter().collect();
        assert_eq!(threads.len(), 3);
        assert_eq!(HashSet::<_>::from_iter(threads).len(), if parallel { 3 } else { 1 });
    }
}

#[test]
fn every_part_is_closed_even_if_one_fails() {
    let disk = SimDisk::new(0);
    let parts = vec![simulated(&disk, "a", create().drop_cache_on_close(true)), memory(512)];
    let array = StripedPageArray::new(parts.clone()).unwrap();
    disk.fail_at(disk.calls());
    assert_fails(array.close(), Io, "cached pages of a");
    assert!(array.is_closed() && parts.iter().all(|part| part.is_closed()));
}

#[test]
fn spilling_over_rescues_a_full_disk_and_can_be_undone() {
    let (full, spare) = (SimDisk::new(0), SimDisk::new(1));
    full.set_capacity(Some(3 * 512));
    let (first, second) = (simulated(&full, "a", create()), simulated(&spare, "b", create()));
    write_run(&*first, 0, &[1, 2, 3]);
    assert_fails(first.write_page(3, &[4; 512]), Full, "page 3 of a");

    let array = SpilloverPageArray::new(first.clone(), 3, second.clone()).unwrap();
    array.expand_page_count(5).unwrap();
    write_run(&array, 2, &[7, 8, 9]);
    assert_eq!(fills_of(&*second), [8, 9]);
    array.copy_page(4, 0).unwrap();
    array.truncate_page_count(2).unwrap();
    drop(array);
    assert!(second.is_empty().unwrap());
    assert_eq!(fills_of(&*first), [9, 2]);
}
