use std::sync::{Arc, Barrier, mpsc};
use std::thread;

use tamarack_base::ErrorKind::{Full, InvalidArgument, Io, NeedsReopen, NotFound};
use tamarack_base::fs::{FileSystem, OpenOptions, OsFileSystem};
use tamarack_base::sim::{CallKind, SimDisk};
use tamarack_pagearray::{FileOptions, FilePageArray, PageArray};

use crate::{assert_fails, create, fills_of, simulated};

fn calls_of(disk: &SimDisk, action: impl FnOnce()) -> Vec<(CallKind, u64, u64)> {
    let (sender, calls) = mpsc::channel();
    disk.observe(move |call| sender.send((call.kind, call.offset, call.len)).unwrap());
    action();
    disk.observe(|_| {});
    calls.try_iter().collect()
}

#[test]
fn the_file_is_the_pages_end_to_end() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("pages");
    let array = FilePageArray::open(&OsFileSystem, &path, 512, create()).unwrap();
    array.write_pages(1, &[&[1; 512], &[2; 512]]).unwrap();
    assert_eq!(std::fs::read(&path).unwrap(), [[0; 512], [1; 512], [2; 512]].concat());
    assert_eq!(array.name(), path.display().to_string());
}

#[test]
fn a_missing_file_and_clashing_options_are_refused_without_creating_anything() {
    let disk = SimDisk::new(0);
    let open = |options| FilePageArray::open(&disk, "pages", 512, options);
    assert_fails(open(FileOptions::new()), NotFound, "cannot open pages");
    assert_fails(open(create().read_only(true)), InvalidArgument, "`read_only`");
    assert_fails(open(create().sync_io(true).non_durable(true)), InvalidArgument, "`sync_io`");
    assert_fails(open(create().direct_io(true).read_ahead(true)), InvalidArgument, "`read_ahead`");
    assert!(!disk.exists("pages".as_ref()).unwrap());
}

#[test]
fn a_partial_last_page_is_not_a_page_but_the_file_is_not_empty() {
    for direct_io in [false, true] {
        let disk = SimDisk::new(0);
        let file = disk.open("pages".as_ref(), OpenOptions::default().create(true)).unwrap();
        file.write_at(0, &[9; 100]).unwrap();
        let array = simulated(&disk, "pages", create().direct_io(direct_io));
        assert_eq!((array.page_count().unwrap(), array.is_empty().unwrap()), (0, false));
        assert_fails(array.read_page(0, &mut [0; 512]), Io, "past the end");
        assert_fails(array.read_page_prefix(0, &mut [0; 10]), Io, "past the end");
        array.truncate_page_count(0).unwrap();
        assert!(array.is_empty().unwrap());
    }
}

#[test]
fn a_read_or_a_run_of_writes_is_one_call() {
    for direct_io in [false, true] {
        let disk = SimDisk::new(0);
        let array = FilePageArray::open(&disk, "a", 4096, create().direct_io(direct_io)).unwrap();
        let calls = calls_of(&disk, || {
            array.write_pages(2, &[&[1; 4096][..]; 3]).unwrap();
            array.read_page(3, &mut [0; 4096]).unwrap();
        });
        assert_eq!(calls, [(CallKind::Write, 8192, 12288), (CallKind::Read, 12288, 4096)]);
    }
}

#[test]
fn each_cache_hint_reaches_the_file_and_a_non_durable_file_is_never_synced() {
    let life = |options| {
        let disk = SimDisk::new(0);
        let calls = calls_of(&disk, || simulated(&disk, "a", options).sync(true).unwrap());
        calls.into_iter().map(|(kind, ..)| kind).collect::<Vec<_>>()
    };
    let scratch = create().non_durable(true);
    assert_eq!(life(scratch), [CallKind::Open]);
    for hint in
        [FileOptions::random_access, FileOptions::read_ahead, FileOptions::drop_cache_on_close]
    {
        assert_eq!(life(hint(scratch, true)), [CallKind::Open, CallKind::Other]);
    }
}

#[test]
fn a_full_disk_shows_when_expanding_and_spares_the_reserved_pages() {
    let disk = SimDisk::new(0);
    disk.set_capacity(Some(4 * 512));
    let array = simulated(&disk, "a", create());
    assert_fails(array.expand_page_count(5), Full, "cannot reserve 5 pages for a");
    assert_eq!(array.page_count().unwrap(), 0);

    array.expand_page_count(4).unwrap();
    assert_fails(simulated(&disk, "b", create()).write_page(0, &[1; 512]), Full, "page 0 of b");
    array.write_pages(0, &[&[1; 512][..]; 4]).unwrap();
    assert_eq!(fills_of(&*array), [1; 4]);
}

#[test]
fn a_failed_call_names_the_file_and_the_page_and_can_be_made_again() {
    let disk = SimDisk::new(0);
    let array = simulated(&disk, "a", create());
    array.write_page(0, &[1; 512]).unwrap();
    disk.fail_when(|call| call.kind != CallKind::Other);
    assert_fails(array.read_page(0, &mut [0; 512]), Io, "cannot read page 0 of a: ");
    assert_fails(array.write_pages(1, &[&[2; 512][..]; 2]), Io, "cannot write pages 1 to 2 of a: ");
    assert_fails(array.truncate_page_count(0), Io, "cannot truncate a: ");
    disk.heal();
    array.write_pages(1, &[&[2; 512][..]; 2]).unwrap();
    assert_eq!(fills_of(&*array), [1, 2, 2]);
}

#[test]
fn a_failed_sync_is_never_followed_by_a_good_one() {
    let disk = SimDisk::new(0);
    let array = simulated(&disk, "a", create());
    array.write_page(0, &[1; 512]).unwrap();
    disk.fail_at(disk.calls());
    assert_fails(array.sync(false), Io, "cannot sync a");
    assert_fails(array.sync(true), NeedsReopen, "cannot sync a");
    assert_fails(array.sync_page(0), NeedsReopen, "reopen");
    assert_eq!(fills_of(&*array), [1]);
}

/// Runs `meanwhile` while `call` is stuck in the disk, on its first I/O call of this kind.
fn while_stuck(
    disk: &SimDisk,
    kind: CallKind,
    call: impl FnOnce() + Send,
    meanwhile: impl FnOnce(),
) {
    let meeting = Arc::new(Barrier::new(2));
    let (theirs, main) = (Arc::clone(&meeting), thread::current().id());
    disk.observe(move |call| {
        if call.kind == kind && thread::current().id() != main {
            theirs.wait();
            theirs.wait();
        }
    });
    thread::scope(|scope| {
        scope.spawn(call);
        meeting.wait();
        meanwhile();
        meeting.wait();
    });
}

#[test]
fn reads_and_writes_do_not_wait_for_other_calls() {
    for kind in [CallKind::Sync, CallKind::Write, CallKind::Read, CallKind::Resize] {
        let disk = SimDisk::new(0);
        let array = simulated(&disk, "a", create());
        array.expand_page_count(3).unwrap();
        let stuck = || {
            array.write_page(1, &[1; 512]).unwrap();
            array.read_page(1, &mut [0; 512]).unwrap();
            array.truncate_page_count(2).unwrap();
            array.sync(false).unwrap();
        };
        while_stuck(&disk, kind, stuck, || {
            array.write_page(0, &[7; 512]).unwrap();
            array.read_page(0, &mut [0; 512]).unwrap();
        });
        assert_eq!(fills_of(&*array), [7, 1]);
    }
}

#[test]
fn closing_waits_for_a_call_in_flight() {
    let disk = SimDisk::new(0);
    let array = simulated(&disk, "a", create());
    let written_at_close = thread::scope(|scope| {
        let mut closer = None;
        let write = || array.write_page(0, &[1; 512]).unwrap();
        while_stuck(&disk, CallKind::Write, write, || {
            let close = || array.close().map(|()| disk.bytes_written());
            closer = Some(scope.spawn(close));
            // Only to give a close that does not wait the chance to show it.
            (0..1000).for_each(|_| thread::yield_now());
        });
        closer.unwrap().join().unwrap().unwrap()
    });
    assert_eq!(written_at_close, 512);
}

#[test]
fn closing_releases_the_file() {
    let disk = SimDisk::new(0);
    let array = simulated(&disk, "a", create().direct_io(true));
    array.write_page(0, &[1; 512]).unwrap();
    disk.remove("a".as_ref()).unwrap();
    assert_eq!(disk.used_bytes(), 512);
    array.close().unwrap();
    assert_eq!(disk.used_bytes(), 0);
}
