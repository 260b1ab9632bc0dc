//! The trait's promises, one at a time.

use tamarack_base::ErrorKind::{Closed, Full, InUse, InvalidArgument, Io, ReadOnly, Unsupported};
use tamarack_base::{Error, ErrorKind};
use tamarack_pagearray::{MAX_PAGE_SIZE, MIN_PAGE_SIZE};

use crate::kinds::{Kind, LIMIT, Site};
use crate::{assert_fails, pattern, read};

pub(crate) fn starts_empty_and_describes_itself(kind: &Kind) {
    let (_site, array) = kind.create(4096);
    assert_eq!(array.page_size(), 4096);
    assert_eq!(array.page_count().unwrap(), if kind.mapped { LIMIT } else { 0 });
    assert_eq!(array.page_count_limit().unwrap(), kind.limit);
    assert_eq!(array.is_fully_mapped(), kind.mapped);
    assert_eq!(array.is_direct_io(), kind.direct_io);
    assert_eq!(array.buffer_alignment(), if kind.direct_io { 4096 } else { 1 });
    assert!(!array.is_read_only() && !array.is_closed());

    array.write_pages(7, &[]).unwrap();
    assert!(array.is_empty().unwrap());
    array.write_page(1, &[0; 4096]).unwrap();
    assert!(!array.is_empty().unwrap());
    array.truncate_page_count(0).unwrap();
    assert_eq!(array.is_empty().unwrap(), !kind.mapped);

    let message = array.read_page(LIMIT, &mut [0; 4096]).unwrap_err().to_string();
    assert_eq!(message, format!("cannot read page 60 of {}: it is past the end", array.name()));
}

pub(crate) fn every_page_size_round_trips(kind: &Kind) {
    for page_size in [512, 513, 1024, 2048, 4096, 6000, 8192, 16384, 32768, 65535, 65536] {
        let (_site, array) = kind.create(page_size);
        for index in [14, 0, 3, 2, 15] {
            array.write_page(index, &pattern(page_size, index)).unwrap();
        }
        for index in [0, 2, 3, 14, 15] {
            assert!(read(&*array, index) == pattern(page_size, index), "{page_size}: {index}");
        }
        assert!(read(&*array, 1) == vec![0; page_size]);
        assert_eq!(array.page_count().unwrap(), if kind.mapped { LIMIT } else { 16 });
    }
}

pub(crate) fn page_sizes_out_of_range_are_refused(kind: &Kind) {
    for page_size in [0, MIN_PAGE_SIZE - 1, MAX_PAGE_SIZE + 1, usize::MAX] {
        assert_fails(kind.open(&Site::new(), page_size, false), InvalidArgument);
    }
}

pub(crate) fn buffers_of_the_wrong_length_change_nothing(kind: &Kind) {
    let (_site, array) = kind.create(512);
    array.write_page(0, &[1; 512]).unwrap();
    for len in [0, 511, 513, 1024] {
        let mut wrong = vec![2; len].into_boxed_slice();
        assert_fails(array.read_page(0, &mut wrong), InvalidArgument);
        assert_fails(array.write_page(0, &wrong), InvalidArgument);
        assert_fails(array.write_pages(0, &[&[2; 512], &wrong]), InvalidArgument);
        assert_fails(array.evict_page(0, &mut wrong), InvalidArgument);
        assert_fails(array.copy_page_from(&wrong, 0), InvalidArgument);
        assert_eq!(*wrong, vec![2; len]);
    }
    assert_fails(array.read_page_prefix(0, &mut [0; 513]), InvalidArgument);
    assert_eq!(read(&*array, 0), [1; 512]);
}

pub(crate) fn buffers_may_have_any_address(kind: &Kind) {
    let (_site, array) = kind.create(4096);
    let mut space = vec![0; 4 * 4096];
    let aligned = space.as_ptr().addr().wrapping_neg() % 4096;
    for skew in [0, 1, 512] {
        let pages = &mut space[aligned + skew..][..8192];
        let expected = pattern(8192, skew as u64);
        pages.copy_from_slice(&expected);
        array.write_pages(4, &[&pages[..4096], &pages[4096..]]).unwrap();
        pages.fill(0);
        array.read_page(4, &mut pages[..4096]).unwrap();
        array.read_page(5, &mut pages[4096..]).unwrap();
        assert!(*pages == expected);
    }
}

/// Longer than one vectored write and one direct I/O staging buffer take.
pub(crate) fn long_runs_are_written_whole(kind: &Kind) {
    for page_size in [1000, 4096] {
        let (_site, array) = kind.create(page_size);
        let indexes = 3..kind.limit.unwrap_or(1500);
        let pages: Vec<_> = indexes.clone().map(|index| pattern(page_size, index)).collect();
        array.write_pages(3, &pages.iter().map(Vec::as_slice).collect::<Vec<_>>()).unwrap();
        assert_eq!(array.page_count().unwrap(), indexes.end);
        assert!(indexes.zip(pages).all(|(index, page)| read(&*array, index) == page));
    }
}

pub(crate) fn huge_indexes_are_refused(kind: &Kind) {
    let (_site, array) = kind.create(4096);
    let mut page = pattern(4096, 0).into_boxed_slice();
    array.write_page(0, &page).unwrap();
    let count = array.page_count().unwrap();
    // At 2^52 the byte offset would wrap around to page 0.
    for index in [(1 << 51) - 1, 1 << 52, 1 << 63, u64::MAX - 1, u64::MAX] {
        assert_fails(array.read_page(index, &mut page), Io);
        assert_fails(array.read_page_prefix(index, &mut []), Io);
        assert_fails(array.write_pages(index, &[&[1; 4096], &[1; 4096]]), Full);
        assert_fails(array.evict_page(index, &mut page), Full);
        assert_fails(array.copy_page(0, index), Full);
        assert_fails(array.copy_page(index, 0), Io);
        if !kind.mapped {
            assert_fails(array.expand_page_count(index.saturating_add(1)), Full);
        }
        array.truncate_page_count(index).unwrap();
        array.sync_page(index).unwrap();
    }
    assert_eq!(array.page_count().unwrap(), count);
    assert!(read(&*array, 0) == pattern(4096, 0));
}

pub(crate) fn the_limit_is_exact(kind: &Kind) {
    let (_site, array) = kind.create(512);
    array.write_page(LIMIT - 1, &[1; 512]).unwrap();
    let straddling = array.write_pages(LIMIT - 1, &[&[2; 512], &[2; 512]]);
    if kind.limit.is_some() {
        assert!(straddling.as_ref().unwrap_err().to_string().contains("at most 60 pages"));
        assert_fails(straddling, Full);
        assert_eq!(read(&*array, LIMIT - 1), [1; 512]);
        assert_eq!(array.page_count().unwrap(), LIMIT);
    } else {
        straddling.unwrap();
        assert_eq!(array.page_count().unwrap(), LIMIT + 1);
    }
}

pub(crate) fn pages_are_lent_only_if_mapped(kind: &Kind) {
    let (_site, array) = kind.create(512);
    array.write_page(20, &[1; 512]).unwrap();
    if !kind.mapped {
        assert_fails(array.direct_page(20), Unsupported);
        assert_fails(array.dirty_page(20), Unsupported);
        assert_fails(array.copy_page_from(&[2; 512], 20), Unsupported);
        assert_eq!(read(&*array, 20), [1; 512]);
        return;
    }
    assert_fails(array.direct_page(LIMIT), Io);
    assert_fails(array.dirty_page(LIMIT), Full);

    let (first, second) = (array.direct_page(20).unwrap(), array.direct_page(20).unwrap());
    assert_eq!(first.as_ptr(), second.as_ptr());
    drop(first);
    assert_eq!(read(&*array, 20), [1; 512]);
    assert_fails(array.write_page(20, &second), InUse);
    assert_fails(array.dirty_page(20), InUse);

    let mut copy = array.copy_page_from(&second, 21).unwrap();
    copy[0] = 2;
    assert_fails(array.read_page(21, &mut [0; 512]), InUse);
    assert_fails(array.write_page(21, &[0; 512]), InUse);
    assert_fails(array.direct_page(21), InUse);
    assert_fails(array.dirty_page(21), InUse);
    drop((second, copy));
    assert_eq!(read(&*array, 21)[..2], [2, 1]);
    array.write_page(20, &[3; 512]).unwrap();

    let outliving = array.direct_page(20).unwrap();
    array.close().unwrap();
    drop(array);
    assert_eq!(*outliving, [3; 512]);
}

pub(crate) fn read_only_arrays_never_change(kind: &Kind) {
    let (site, array) = kind.create(512);
    array.write_page(30, &[1; 512]).unwrap();
    let count = array.page_count().unwrap();
    drop(array);
    let array = kind.open(&site, 512, true).unwrap();
    assert_eq!(array.is_read_only(), kind.persistent);
    assert_eq!(array.is_empty().unwrap(), !kind.persistent);
    if !kind.persistent {
        return;
    }
    assert_fails(array.write_page(30, &[2; 512]), ReadOnly);
    assert_fails(array.evict_page(30, &mut vec![2; 512].into()), ReadOnly);
    assert_fails(array.copy_page(0, 30), ReadOnly);
    assert_fails(array.dirty_page(30), if kind.mapped { ReadOnly } else { Unsupported });
    array.truncate_page_count(0).unwrap();
    array.expand_page_count(50).unwrap();
    array.sync(true).unwrap();
    array.sync_page(30).unwrap();
    assert_eq!(array.page_count().unwrap(), count);
    assert_eq!(read(&*array, 30), [1; 512]);
}

pub(crate) fn calls_after_closing_fail_and_quote_the_cause(kind: &Kind) {
    let (_site, array) = kind.create(512);
    let mut page = vec![1; 512].into_boxed_slice();
    array.write_page(0, &page).unwrap();
    array.close_with_cause(Some(&Error::new(ErrorKind::Corrupt, "the roof fell in"))).unwrap();
    array.close().unwrap();
    assert!(array.is_closed());

    let message = array.page_count().unwrap_err().to_string();
    assert_eq!(message, format!("{} was closed: the roof fell in", array.name()));
    assert_fails(array.is_empty(), Closed);
    assert_fails(array.page_count(), Closed);
    assert_fails(array.page_count_limit(), Closed);
    assert_fails(array.truncate_page_count(0), Closed);
    assert_fails(array.expand_page_count(2), Closed);
    assert_fails(array.read_page(0, &mut page), Closed);
    assert_fails(array.read_page_prefix(0, &mut []), Closed);
    assert_fails(array.write_page(0, &page), Closed);
    assert_fails(array.write_pages(0, &[]), Closed);
    assert_fails(array.evict_page(0, &mut page), Closed);
    assert_fails(array.copy_page(0, 1), Closed);
    assert_fails(array.direct_page(0), Closed);
    assert_fails(array.dirty_page(0), Closed);
    assert_fails(array.copy_page_from(&page, 0), Closed);
    assert_fails(array.sync(false), Closed);
    assert_fails(array.sync_page(0), Closed);
}
