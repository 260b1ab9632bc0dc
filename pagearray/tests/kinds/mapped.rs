use std::path::Path;
use std::{fs, thread};

use tamarack_base::ErrorKind::{Full, InUse, InvalidArgument, NotFound};
use tamarack_base::Result;
use tamarack_pagearray::{FileOptions, MappedPageArray, PageArray};

use crate::{assert_fails, create, fill_of, fills_of};

#[expect(unsafe_code, reason = "maps a file")]
fn map(path: &Path, min_pages: u64, options: FileOptions) -> Result<MappedPageArray> {
    // SAFETY: each test has its own folder, and drops one array before touching the file again.
    unsafe { MappedPageArray::open(path, 512, min_pages, options) }
}

#[test]
fn a_file_is_grown_to_the_pages_asked_and_never_cut_or_hidden() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("pages");
    fs::write(&path, [&[1; 512][..], &[2; 512], &[0; 10]].concat()).unwrap();

    let hints = FileOptions::new().random_access(true).read_ahead(true).drop_cache_on_close(true);
    assert_eq!(fills_of(&map(&path, 1, hints).unwrap()), [1, 2]);
    assert_eq!(fs::metadata(&path).unwrap().len(), 1034);
    map(&path, 4, hints).unwrap().dirty_page(3).unwrap().fill(4);
    assert_eq!(fs::read(&path).unwrap(), [[1; 512], [2; 512], [0; 512], [4; 512]].concat());
}

#[test]
fn what_cannot_be_mapped_is_refused_before_the_file_is_touched() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("pages");
    assert_fails(map(&path, 1, FileOptions::new()), NotFound, "cannot open");
    assert_fails(map(&path, 1, create().direct_io(true)), InvalidArgument, "`direct_io`");
    assert_fails(map(&path, 1, create().sync_io(true)), InvalidArgument, "`sync_io`");
    assert_fails(map(&path, u64::MAX, create()), InvalidArgument, "too many to map");
    assert!(!path.exists());

    fs::write(&path, [1; 512]).unwrap();
    assert_fails(map(&path, 2, FileOptions::new().read_only(true)), InvalidArgument, "it has 1");
    let error = MappedPageArray::anonymous(512, 1 << 53).unwrap_err();
    assert!(error.to_string().contains("map"), "{error}");
}

#[test]
fn a_mapping_may_have_no_pages() {
    let dir = tempfile::tempdir().unwrap();
    let of_file = map(&dir.path().join("pages"), 0, create().random_access(true)).unwrap();
    for array in [of_file, MappedPageArray::anonymous(512, 0).unwrap()] {
        assert_eq!(array.page_count().unwrap(), 0);
        assert_fails(array.write_page(0, &[1; 512]), Full, "at most 0 pages");
        array.sync(true).unwrap();
        array.sync_page(0).unwrap();
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_holes_of_a_file_are_filled_before_it_is_mapped() {
    use std::os::unix::fs::MetadataExt;

    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("pages");
    fs::File::create(&path).unwrap().set_len(1 << 20).unwrap();
    map(&path, 0, FileOptions::new()).unwrap();
    assert!(fs::metadata(&path).unwrap().blocks() * 512 >= 1 << 20);
}

#[test]
fn every_page_can_be_on_loan_at_once() {
    let array = MappedPageArray::anonymous(512, 255).unwrap();
    let mut loans: Vec<_> = (0..255).map(|index| array.dirty_page(index).unwrap()).collect();
    assert!(!array.is_empty().unwrap());
    loans.iter_mut().zip(0..).for_each(|(page, fill)| page.fill(fill));
    drop(loans.remove(64));
    assert_eq!(fill_of(&array, 64), 64);
    assert_fails(array.direct_page(0), InUse, "page 0 of the anonymous mapping is on loan");
    drop(loans);
    assert!(fills_of(&array).into_iter().eq(0..255));
}

/// Every writer fills the page with one byte, so two accesses that overlap show as a mixed page.
#[test]
fn threads_fighting_over_one_page_never_see_it_change() {
    const SIZE: usize = 65536;
    let array = MappedPageArray::anonymous(SIZE, 1).unwrap();
    let check = |page: &[u8]| assert!(page[1..] == page[..SIZE - 1], "the page is mixed");
    let fight = |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut buffer = vec![0; SIZE];
        for _ in 0..10_000 {
            let fill = rng.u8(..);
            let outcome = match rng.u8(..4) {
                0 => array.read_page(0, &mut buffer).map(|()| check(&buffer)),
                1 => array.direct_page(0).map(|page| check(&page)),
                2 => array.dirty_page(0).map(|mut page| page.fill(fill)),
                _ => {
                    buffer.fill(fill);
                    array.write_page(0, &buffer)
                }
            };
            assert!(outcome.err().is_none_or(|error| error.kind() == InUse));
        }
    };
    thread::scope(|scope| (0..4).for_each(|seed| drop(scope.spawn(move || fight(seed)))));
    check(&array.dirty_page(0).unwrap());
}
