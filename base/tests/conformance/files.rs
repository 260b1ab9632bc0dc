use std::io::ErrorKind::{FileTooLarge, ReadOnlyFilesystem, UnexpectedEof, Unsupported};
use std::thread;

use tamarack_base::fs::{Advice, DIRECT_IO_ALIGNMENT as BLOCK, MAX_FILE_SIZE, OpenOptions};

use crate::{Folder, assert_fails, contents};

pub(crate) fn writes_are_read_back_and_gaps_are_zeros(folder: &Folder) {
    let file = folder.create("a", b"abcd");
    file.write_at(2, b"XYZ").unwrap();
    file.write_at(7, b"!").unwrap();
    file.write_at(100, b"").unwrap();
    assert_eq!(folder.read("a"), b"abXYZ\0\0!");
    file.sync_data().unwrap();
    file.sync_all().unwrap();
    assert_eq!(contents(&*file), b"abXYZ\0\0!");
}

pub(crate) fn reading_past_the_end_fails(folder: &Folder) {
    let file = folder.create("a", b"abcd");
    for offset in [3, 4, 5, MAX_FILE_SIZE, u64::MAX] {
        assert_fails(file.read_at(offset, &mut [0; 2]), UnexpectedEof);
        file.read_at(offset, &mut []).unwrap();
    }
}

pub(crate) fn vectored_writes_join_any_number_of_parts(folder: &Folder) {
    let file = folder.create("a", b"");
    file.write_vectored_at(9, &[]).unwrap();
    file.write_vectored_at(9, &[b"", b""]).unwrap();
    assert_eq!(file.size().unwrap(), 0);
    for count in [1, 2, 31, 32, 33, 1023, 1024, 1025, 5000] {
        // Some parts are empty, among them a run longer than one system call takes.
        let len = |n: usize| if (1500..4000).contains(&n) { 0 } else { (n + 1) % 4 };
        let parts: Vec<_> = (0..count).map(|n| vec![(n + count) as u8; len(n)]).collect();
        file.write_vectored_at(3, &parts.iter().map(Vec::as_slice).collect::<Vec<_>>()).unwrap();
        assert!(contents(&*file)[3..] == parts.concat(), "{count} parts");
    }
}

pub(crate) fn bytes_cut_off_do_not_come_back(folder: &Folder) {
    let file = folder.create("a", &[1; 10_000]);
    file.set_size(5000).unwrap();
    file.set_size(9000).unwrap();
    assert!(contents(&*file) == [&[1; 5000][..], &[0; 4000]].concat());
}

pub(crate) fn allocating_grows_and_never_shrinks(folder: &Folder) {
    let file = folder.create("a", b"abc");
    for (asked, expected) in [(0, 3), (2, 3), (6, 6), (4, 6)] {
        file.allocate(asked).unwrap();
        assert_eq!(contents(&*file), b"abc\0\0\0"[..expected]);
    }
}

pub(crate) fn offsets_past_the_largest_file_are_refused(folder: &Folder) {
    let file = folder.create("a", b"abc");
    for offset in [MAX_FILE_SIZE, u64::MAX - 1] {
        assert_fails(file.write_at(offset, b"xy"), FileTooLarge);
        assert_fails(file.write_vectored_at(offset, &[b"x", b"y"]), FileTooLarge);
        assert_fails(file.set_size(offset + 1), FileTooLarge);
        assert_fails(file.allocate(offset + 1), FileTooLarge);
    }
    assert_eq!(contents(&*file), b"abc");
}

pub(crate) fn a_read_only_handle_changes_nothing(folder: &Folder) {
    folder.create("a", b"abc");
    let file = folder.open("a", OpenOptions::default().read_only(true)).unwrap();
    assert_fails(file.write_at(0, b"x"), ReadOnlyFilesystem);
    assert_fails(file.write_vectored_at(0, &[b"x", b"y"]), ReadOnlyFilesystem);
    assert_fails(file.set_size(0), ReadOnlyFilesystem);
    assert_fails(file.allocate(9), ReadOnlyFilesystem);
    assert_eq!(contents(&*file), b"abc");
}

pub(crate) fn direct_io_moves_aligned_blocks(folder: &Folder) {
    let file = match folder.open("a", OpenOptions::default().create(true).direct_io(true)) {
        Err(error) if error.kind() == Unsupported => return eprintln!("skipped: {error}"),
        opened => opened.unwrap(),
    };
    let mut space = vec![0; 3 * BLOCK];
    let skew = space.as_ptr().addr().wrapping_neg() % BLOCK;
    let blocks = &mut space[skew..][..2 * BLOCK];
    blocks[..BLOCK].fill(1);
    blocks[BLOCK..].fill(2);
    file.write_vectored_at(0, &[&blocks[BLOCK..], &blocks[..BLOCK]]).unwrap();
    file.read_at(0, blocks).unwrap();
    assert!(*blocks == [[2; BLOCK], [1; BLOCK]].concat());
    assert!(folder.read("a") == *blocks);

    // Only Linux and Windows are strict about this, and some of their file systems are not.
    if folder.is_simulated() {
        let misaligned = std::io::ErrorKind::InvalidInput;
        assert_fails(file.write_at(1, &blocks[..BLOCK]), misaligned);
        assert_fails(file.write_at(0, &blocks[1..=BLOCK]), misaligned);
        assert_fails(file.read_at(0, &mut blocks[..100]), misaligned);
    }
    file.set_size(BLOCK as u64 + 100).unwrap();
    assert_fails(file.read_at(0, blocks), UnexpectedEof);
}

pub(crate) fn synchronous_writes_and_advice_leave_the_contents_right(folder: &Folder) {
    let file = folder.open("a", OpenOptions::default().create(true).sync_io(true)).unwrap();
    let will_write = Advice::WillWrite { offset: 0, len: 5000 };
    for (advice, fill) in
        [will_write, Advice::Random, Advice::WillNeed, Advice::DontNeed].into_iter().zip(1..)
    {
        file.write_at(0, &[fill; 5000]).unwrap();
        file.advise(advice).unwrap();
        assert!(contents(&*file) == [fill; 5000]);
    }
}

pub(crate) fn a_lock_lasts_as_long_as_its_handle(folder: &Folder) {
    let (first, second) = (folder.create("a", b""), folder.create("a", b""));
    assert!(first.try_lock().unwrap());
    assert!(!second.try_lock().unwrap());
    assert!(folder.create("b", b"").try_lock().unwrap());

    // Closing some other handle must not release it, as it would a POSIX record lock.
    drop(folder.create("a", b""));
    let reader = folder.open("a", OpenOptions::default().read_only(true)).unwrap();
    assert!(!reader.try_lock().unwrap());
    drop(first);
    assert!(reader.try_lock().unwrap());
    assert!(!second.try_lock().unwrap());
}

pub(crate) fn allocating_does_not_disturb_concurrent_writes(folder: &Folder) {
    let file = &*folder.create("a", b"");
    thread::scope(|scope| {
        scope.spawn(|| (0..200).for_each(|n| file.allocate(n * 1000).unwrap()));
        for parity in 0..2 {
            let write = move |n: u64| file.write_at(n * 1000, &[n as u8; 1000]).unwrap();
            scope.spawn(move || (parity..200).step_by(2).for_each(write));
        }
    });
    assert!(contents(file).into_iter().eq((0..200).flat_map(|n| [n; 1000])));
}
